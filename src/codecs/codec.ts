import { slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';

/** One coding at fixed settings. Work that `signal` aborts is dropped, and its promise rejects. */
export interface Codec {
  /** Equal for codecs that give the same bytes. */
  readonly key: string;
  readonly level: number;
  /** Bodies up to this size are cheap enough to compress on the main thread. */
  readonly inlineLimit: number;
  compressInline(body: Buffer): Buffer;
  /** Compresses a body of any size without blocking the event loop. */
  compress(body: Buffer, signal: Signal): Promise<Buffer>;
  /** `isFeed`: there may be thousands of such streams, so memory counts for more than bytes. */
  openStream(signal: Signal, isFeed: boolean): Encoder;
}

/** What follows a piece of input: more at once, a wait of unknown length, or nothing. */
export type AfterBatch = 'more' | 'pause' | 'end';

/** Each piece is encoded or stored, and then framed. After each, a decoder can reproduce all the input so far. */
export interface Encoder {
  /** Calls never overlap. */
  encode(input: Buffer, after: AfterBatch): Buffer | Promise<Buffer>;
  /** Goes on from the last framed piece at once, without compressing. No piece can be encoded after that. */
  store(input: Buffer, isLast: boolean): Buffer[];
  /** Makes a piece's blocks part of the stream, and adds any header or trailer. */
  frame(input: Buffer, blocks: Buffer[], isLast: boolean): Buffer[];
}

/** Fits the length field of every coding, and the smallest window that our zstd streams have. */
const STORED_BLOCK = 32 * 1024;

export function storedBlocks(input: Buffer, headerFor: (length: number) => Buffer): Buffer[] {
  return [...slicesOf(input, STORED_BLOCK)].flatMap((slice) => [headerFor(slice.length), slice]);
}

export function littleEndian(value: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  bytes.writeUIntLE(value, 0, length);
  return bytes;
}
