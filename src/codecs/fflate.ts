// gzip and deflate in pure JavaScript, for `engine: 'fflate'`. It runs on the main thread, a slice at a time.
import type { Deflate, DeflateOptions } from 'fflate';
import { onMainThread } from '../scheduling/main-thread.js';
import { EMPTY_BUFFER, slicesOf, toBytes } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import type { Codec, CodecOptions, Encoder, StreamHints } from './codec.js';
import { type DeflateCoding, Framing, nextHistory } from './framing.js';
import { joinInTurns } from './join.js';

const DIGITS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9] as const;
const WINDOW_BITS = 15;
/** A whole body is checksummed in pieces of this size. */
const PIECE = 256 * 1024;

export function fflateCodec(coding: DeflateCoding, { level, memLevel, bufferSize }: CodecOptions): Codec {
  // Few use this engine, and it would add a third of a megabyte to the heap of every process.
  const fflate: typeof import('fflate') = require('fflate');
  // fflate's hash table has 12 + `mem` bits. This maps memLevel 9 to 16 bits, as in zlib.
  const options: DeflateOptions = { level: DIGITS[level] ?? 6, mem: DIGITS[memLevel >> 1] };
  const streamAfter = (history: Buffer): Deflate =>
    new fflate.Deflate({ ...options, dictionary: history.length > 0 ? history : undefined });
  const openStream = (signal: Signal, { isFeed }: StreamHints): Encoder =>
    new FflateEncoder(coding, streamAfter, bufferSize, isFeed, signal);
  const compressInline = (body: Buffer): Buffer =>
    toBytes(
      coding === 'gzip' ? fflate.gzipSync(body, { ...options, mtime: 0 }) : fflate.zlibSync(body, options),
    );

  return {
    key: `${coding} fflate ${level} ${memLevel} ${bufferSize}`,
    level,
    inlineLimit: bufferSize,
    openStream,
    compressInline,
    async compress(body, signal) {
      if (body.length <= bufferSize) return onMainThread(() => compressInline(body), signal);
      const encoder = openStream(signal, { isFeed: false });
      const pieces = [...slicesOf(body, PIECE)];
      const parts: Buffer[] = [];
      for (const piece of pieces) {
        parts.push(...encoder.frame(piece, [await encoder.encode(piece, 'more')], piece === pieces.at(-1)));
      }
      return joinInTurns(parts, signal);
    },
  };
}

class FflateEncoder extends Framing implements Encoder {
  private history = EMPTY_BUFFER;

  constructor(
    coding: DeflateCoding,
    private readonly streamAfter: (history: Buffer) => Deflate,
    private readonly sliceSize: number,
    private readonly isFeed: boolean,
    private readonly signal: Signal,
  ) {
    super(coding, WINDOW_BITS);
  }

  async encode(input: Buffer): Promise<Buffer> {
    const parts: Uint8Array[] = [];
    const slices = [...slicesOf(input, this.sliceSize)];
    let stream: Deflate | undefined;
    for (const slice of slices) {
      await onMainThread(() => {
        stream ??= this.streamAfter(this.history);
        stream.ondata = (part) => parts.push(part);
        stream.push(slice);
        if (slice === slices.at(-1)) stream.flush(true);
      }, this.signal);
    }
    this.history = nextHistory(this.history, input, WINDOW_BITS, this.isFeed);
    return Buffer.concat(parts);
  }
}
