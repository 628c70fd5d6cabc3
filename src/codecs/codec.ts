// The interfaces that every coding implements.
import { slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';

export type BrotliParams = Readonly<Record<number, number | boolean>>;

/** The options of `deflate()` that a codec depends on. */
export interface CodecOptions {
  level: number;
  memLevel: number;
  windowBits: number;
  strategy: number;
  /** For fflate, the most input to compress in one go. */
  bufferSize: number;
  engine: 'zlib' | 'fflate';
  brotli: { quality: number };
  brotliParams: BrotliParams;
  zstd: { level: number };
}

/** What is known of a stream before it starts. An encoder takes no more memory than these call for. */
export interface StreamHints {
  /** An event stream or the like. There may be thousands of those, so they trade some compression for memory. */
  readonly isFeed: boolean;
  /** The Content-Length. A handler may write more than that, so an encoder cannot rely on it. */
  readonly length?: number | undefined;
}

/** One coding at fixed settings. Work that `signal` aborts is dropped, and its promise rejects. */
export interface Codec {
  /** Equal for codecs that give the same bytes. */
  readonly key: string;
  readonly level: number;
  /** Bodies up to this size are cheap enough to compress inline, which means synchronously on the main thread. */
  readonly inlineLimit: number;
  compressInline(body: Buffer): Buffer;
  /** Compresses a body of any size without blocking the event loop. */
  compress(body: Buffer, signal: Signal): Promise<Buffer>;
  openStream(signal: Signal, hints: StreamHints): Encoder;
}

/**
 * What follows a batch of input: more input at once, a pause in the handler's writes, or the end of the body. A pause
 * does not change the output. It only tells the scheduler that a burst is over.
 */
export type AfterBatch = 'more' | 'pause' | 'end';

/**
 * Compresses a stream. Each batch goes through `encode` or `store`, and the result then through `frame`. After every
 * batch, a decoder can reproduce all the input so far.
 */
export interface Encoder {
  /** Returns the compressed blocks of one batch. Calls never overlap. */
  encode(input: Buffer, after: AfterBatch): Buffer | Promise<Buffer>;
  /** Returns uncompressed blocks that continue from the last framed batch. `encode` cannot be called afterwards. */
  store(input: Buffer, isLast: boolean): Buffer[];
  /** Adds the header before the first batch's blocks and the trailer after the last one's, and updates the checksum. */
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
