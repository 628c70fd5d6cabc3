import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Deflate, DeflateOptions } from 'fflate';
import { type Codec, compressInSlices, unwantedError } from './codec.js';
import { type DeflateCoding, FramedEncoder, type RawDeflater } from './framing.js';

export interface FflateSettings {
  readonly level: number;
  readonly memLevel: number;
  /** The most input to compress between two turns of the event loop. */
  readonly bufferSize: number;
}

type Fflate = typeof import('fflate');

const DIGITS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] as const;
const WINDOW_BITS = 15;
/** A whole body is checked for being wanted this often. */
const SLICE = 256 * 1024;

export function fflateCodec(coding: DeflateCoding, { level, memLevel, bufferSize }: FflateSettings): Codec {
  // Loaded here, so that only those who choose this engine pay for it.
  const fflate: Fflate = require('fflate');
  // `mem` counts hash bits from 12. This maps memLevel 9 to 16 bits, which is what zlib makes of it.
  const options: DeflateOptions = { level: DIGITS[level] ?? 6, mem: DIGITS[memLevel >> 1] };
  const openStream = (): FramedEncoder =>
    new FramedEncoder(coding, WINDOW_BITS, new FflateDeflater(fflate, options, bufferSize));

  return {
    coding,
    key: `${coding} fflate ${level} ${memLevel} ${bufferSize}`,
    inlineLimit: bufferSize,
    openStream,
    compressInline(body) {
      const output =
        coding === 'gzip' ? fflate.gzipSync(body, { ...options, mtime: 0 }) : fflate.zlibSync(body, options);
      return Buffer.from(output.buffer, output.byteOffset, output.byteLength);
    },
    compress: (body, isWanted) => compressInSlices(openStream(), body, SLICE, isWanted),
  };
}

class FflateDeflater implements RawDeflater {
  private stream: Deflate | undefined;

  constructor(
    private readonly fflate: Fflate,
    private readonly options: DeflateOptions,
    private readonly sliceSize: number,
  ) {}

  async deflate(input: Buffer, history: Buffer): Promise<Buffer> {
    const parts: Uint8Array[] = [];
    const dictionary = history.length > 0 ? history : undefined;
    this.stream ??= new this.fflate.Deflate({ ...this.options, dictionary });
    const { stream } = this;
    stream.ondata = (part) => parts.push(part);
    for (let at = 0; at < input.length; at += this.sliceSize) {
      if (input.length > this.sliceSize) await nextTurn();
      if (this.stream !== stream) throw unwantedError();
      stream.push(input.subarray(at, at + this.sliceSize));
    }
    stream.flush(true);
    return Buffer.concat(parts);
  }

  release(): void {
    this.stream = undefined;
  }
}
