import zlib, { type Gzip, type ZlibOptions } from 'node:zlib';
import { type Codec, compressInSlices, type Next } from './codec.js';
import { Context, ContextEncoder } from './context.js';
import { type DeflateCoding, FramedEncoder, type RawDeflater } from './framing.js';
import { INLINE_LIMIT, LARGEST_JOB, offThread } from './threads.js';

export interface ZlibSettings {
  readonly level: number;
  readonly memLevel: number;
  readonly windowBits: number;
  readonly strategy: number;
}

const { Z_FINISH, Z_SYNC_FLUSH } = zlib.constants;

/** Every full output buffer costs a trip through the main thread. */
const OUTPUT_BUFFER = 128 * 1024;

export function zlibCodec(coding: DeflateCoding, settings: ZlibSettings): Codec {
  const { level, memLevel, windowBits, strategy } = settings;
  const options: ZlibOptions = { level, memLevel, windowBits, strategy };
  const key = `${coding} zlib ${level} ${memLevel} ${windowBits} ${strategy}`;
  // The top levels search far longer on repetitive input.
  const inlineLimit = level > 6 ? INLINE_LIMIT / 4 : INLINE_LIMIT;
  const openStream = (): FramedEncoder =>
    new FramedEncoder(coding, windowBits, new ZlibDeflater(options, inlineLimit));

  return {
    coding,
    key,
    inlineLimit,
    openStream,
    compressInline: (body) =>
      (coding === 'gzip' ? zlib.gzipSync : zlib.deflateSync)(body, fitted(settings, body.length)),
    compress: (body, isWanted) =>
      body.length > LARGEST_JOB
        ? compressInSlices(openStream(), body, LARGEST_JOB, isWanted)
        : offThread(() => compressInSpareContext(coding, key, options, body), isWanted),
  };
}

/** Allocation is much of the cost of a small body, and tables larger than the input gain nothing. */
function fitted({ level, memLevel, windowBits, strategy }: ZlibSettings, size: number): ZlibOptions {
  // zlib keeps the last 262 bytes of its window for looking ahead.
  const bits = 32 - Math.clz32(size + 262);
  return {
    level,
    strategy,
    windowBits: Math.min(windowBits, bits),
    memLevel: Math.min(memLevel, bits - 6),
    chunkSize: 128 + (size >> 1),
  };
}

/** Setting up a context costs more than compressing 32 KB, so the most recently used ones are kept. */
const spares: { key: string; context: Context<Gzip> }[] = [];
const MOST_SPARES = 16;

async function compressInSpareContext(
  coding: DeflateCoding,
  key: string,
  options: ZlibOptions,
  body: Buffer,
): Promise<Buffer> {
  const create = coding === 'gzip' ? zlib.createGzip : zlib.createDeflate;
  const at = spares.findLastIndex((spare) => spare.key === key);
  const [
    spare = { key, context: new Context(create({ ...options, flush: Z_FINISH, chunkSize: OUTPUT_BUFFER })) },
  ] = at < 0 ? [] : spares.splice(at, 1);
  const output = await spare.context.run(body);
  spare.context.stream.reset();
  if (spares.push(spare) > MOST_SPARES) spares.shift()?.context.stream.destroy();
  return output;
}

/** Holds a context only while input keeps coming. A small piece on its own is compressed in one call. */
class ZlibDeflater implements RawDeflater {
  private busy: ContextEncoder | undefined;

  constructor(
    private readonly options: ZlibOptions,
    private readonly inlineLimit: number,
  ) {}

  deflate(input: Buffer, history: Buffer, next: Next): Promise<Buffer> | Buffer {
    const options = { ...this.options, dictionary: history.length > 0 ? history : undefined };
    if (!this.busy && next !== 'more' && input.length <= this.inlineLimit) {
      return zlib.deflateRawSync(input, {
        ...options,
        finishFlush: Z_SYNC_FLUSH,
        chunkSize: 128 + input.length,
      });
    }
    this.busy ??= new ContextEncoder(() =>
      zlib.createDeflateRaw({ ...options, flush: Z_SYNC_FLUSH, chunkSize: OUTPUT_BUFFER }),
    );
    return this.busy.encode(input, 'more');
  }

  release(): void {
    this.busy?.close();
    this.busy = undefined;
  }
}
