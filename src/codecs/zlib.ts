import zlib, { type Gzip, type ZlibOptions } from 'node:zlib';
import { EMPTY_BUFFER, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import { type Step, stepOnce } from './broadcast.js';
import type { Codec, Encoder, Next } from './codec.js';
import { OUTPUT_BUFFER, outputBufferFor, runOnce, Spares, StreamContext } from './context.js';
import { type DeflateCoding, Framing, historySize, slide } from './framing.js';
import { Pace } from './pace.js';
import { joinInTurns, onMainThread, onThread, THREADS } from './scheduler.js';

export interface ZlibSettings {
  readonly level: number;
  readonly memLevel: number;
  readonly windowBits: number;
  readonly strategy: number;
}

const { Z_FINISH, Z_SYNC_FLUSH } = zlib.constants;

const spares = new Spares<Gzip>((stream) => stream.reset());

export class ZlibCodec implements Codec {
  readonly key: string;
  readonly level: number;
  readonly inlineLimit: number;
  readonly settings: ZlibSettings;
  readonly pace: Pace;

  constructor(
    readonly coding: DeflateCoding,
    { level, memLevel, windowBits, strategy }: ZlibSettings,
  ) {
    this.key = `${coding} zlib ${level} ${memLevel} ${windowBits} ${strategy}`;
    this.level = level;
    this.settings = { level, memLevel, windowBits, strategy };
    // The top levels search far longer on repetitive input.
    this.pace = new Pace(level > 6 ? 4 : 1);
    this.inlineLimit = this.pace.inlineLimit;
  }

  compressInline(body: Buffer): Buffer {
    return (this.coding === 'gzip' ? zlib.gzipSync : zlib.deflateSync)(body, this.fitted(body.length, 0));
  }

  async compress(body: Buffer, signal: Signal): Promise<Buffer> {
    // Fitted tables give other bytes, so a small body stays with them when it has to wait.
    if (body.length <= this.inlineLimit) return onMainThread(() => this.compressInline(body), signal);
    if (body.length > this.pace.sliceSize) return this.compressSideBySide(body, signal);
    const create = (): Gzip =>
      (this.coding === 'gzip' ? zlib.createGzip : zlib.createDeflate)({
        ...this.settings,
        flush: Z_FINISH,
        chunkSize: OUTPUT_BUFFER,
      });
    return onThread(() => spares.run(this.key, create, body), 'short', signal);
  }

  openStream(signal: Signal, isMostlyIdle: boolean): Encoder {
    return new ZlibEncoder(this, signal, isMostlyIdle);
  }

  /** Raw deflate that goes on from `history`, in one call. */
  deflateAfter(history: Buffer, input: Buffer): Buffer {
    const options = this.fitted(input.length, history.length);
    if (history.length > 0) options.dictionary = history;
    options.finishFlush = Z_SYNC_FLUSH;
    return zlib.deflateRawSync(input, options);
  }

  /** The same as a stream, which flushes on every write. */
  streamAfter(history: Buffer): zlib.DeflateRaw {
    const dictionary = history.length > 0 ? history : undefined;
    return zlib.createDeflateRaw({
      ...this.settings,
      dictionary,
      flush: Z_SYNC_FLUSH,
      chunkSize: OUTPUT_BUFFER,
    });
  }

  /** Allocation is much of the cost of a small body, and tables larger than the input gain nothing. */
  private fitted(size: number, earlier: number): ZlibOptions {
    const { level, memLevel, windowBits, strategy } = this.settings;
    // zlib keeps the last 262 bytes of its window for looking ahead.
    const bits = 32 - Math.clz32(earlier + size + 262);
    return {
      level,
      strategy,
      windowBits: Math.min(windowBits, bits),
      memLevel: Math.min(memLevel, bits - 6),
      chunkSize: outputBufferFor(size),
    };
  }

  /** A slice needs only the window before it, so several threads can share one body. */
  private async compressSideBySide(body: Buffer, signal: Signal): Promise<Buffer> {
    const { windowBits } = this.settings;
    const size = this.pace.sliceSize / 2;
    const slices = [...slicesOf(body, size)];
    const framing = new Framing(this.coding, windowBits);
    const blocks: (Buffer | undefined)[] = [];
    const parts: Buffer[] = [];
    let framed = 0;

    const queue = slices.entries();
    const work = async (): Promise<void> => {
      for (const [at, slice] of queue) {
        const history = body.subarray(Math.max(0, at * size - (1 << windowBits)), at * size);
        blocks[at] = await onThread(() => runOnce(this.streamAfter(history), slice), 'long', signal);
        for (let block = blocks[framed]; block; block = blocks[framed]) {
          parts.push(...framing.frame(slices[framed] ?? EMPTY_BUFFER, [block], framed === slices.length - 1));
          framed += 1;
        }
      }
    };
    await Promise.all(Array.from({ length: THREADS }, work));
    return joinInTurns(parts, signal);
  }
}

/** Holds a context only while input keeps coming. A small piece on its own is compressed in one call. */
class ZlibEncoder extends Framing implements Encoder {
  private history = EMPTY_BUFFER;
  private context: StreamContext | undefined;

  constructor(
    private readonly codec: ZlibCodec,
    private readonly signal: Signal,
    private readonly isMostlyIdle: boolean,
  ) {
    super(codec.coding, codec.settings.windowBits);
    signal.onAbort(() => this.release());
  }

  encode(input: Buffer, next: Next): Buffer | Promise<Buffer> {
    if (input.length === 0) return EMPTY_BUFFER;
    if (this.context || next === 'more' || input.length > this.codec.inlineLimit) {
      return this.encodeOnThread(input, next);
    }
    return onMainThread(() => this.encodeInline(input), this.signal);
  }

  private encodeInline(input: Buffer): Buffer {
    const { codec, history } = this;
    const compute = (): Step => ({
      blocks: codec.deflateAfter(history, input),
      history: this.historyAfter(input),
    });
    const step = this.isMostlyIdle ? stepOnce(codec.key, history, input, compute) : compute();
    this.history = step.history;
    return step.blocks;
  }

  private async encodeOnThread(input: Buffer, next: Next): Promise<Buffer> {
    const { codec } = this;
    this.context ??= new StreamContext(() => codec.streamAfter(this.history), codec.pace, this.signal);
    // Never 'end', since the framing adds the final block.
    const blocks = await this.context.run(input, 'more');
    this.history = this.historyAfter(input);
    if (next !== 'more') this.release();
    return blocks;
  }

  private historyAfter(input: Buffer): Buffer {
    return slide(this.history, input, historySize(this.codec.settings.windowBits, this.isMostlyIdle));
  }

  private release(): void {
    this.context?.release();
    this.context = undefined;
  }
}
