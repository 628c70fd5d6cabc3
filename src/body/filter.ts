// What a host asks of the code that changes a response's body.
import type { AfterBatch } from '../codecs/codec.js';
import type { Signal } from '../util/signal.js';

export interface ResponseFilter {
  /** Behave as `compression` does: calls after the end return false, and the `end` below gets no chunk. */
  readonly imitatesCompression?: boolean;
  /** The headers are complete. Return false to leave the body alone. `size` is the body's, if known. */
  wantsBody(size: number | undefined): boolean;
  /**
   * The body has begun: edit the headers and return its transform, or nothing to leave it alone after all.
   * `size` is given if the whole body is here.
   */
  createTransform(size: number | undefined): BodyTransform | undefined;
  /** The response is lost. Returns the status to answer with, should no header have gone out. */
  onError(error: Error): number;
}

export interface BodyTransform {
  /** For a body that arrived in one piece. Without this, such a body is streamed. */
  readonly whole?: WholeBodyTransform;
  stream(sink: Sink, signal: Signal): BodyStream;
}

export interface WholeBodyTransform {
  /** The output, if it is cheap to have now or the caller cannot wait. */
  transformSync(body: Buffer, canWait: boolean): Buffer | undefined;
  /** Follows a `now` that gave nothing. Nobody may change these bytes until `sent`, or ever if that never comes. */
  transformAsync(body: Buffer, signal: Signal): Promise<Buffer>;
  /** The output has gone out, so the headers are final. */
  onSent(output: Buffer): void;
  /** The body goes out as it is after all: takes back the edits of `begin`. */
  undo(): void;
}

/** Takes output. A returned promise means that the reader is behind: wait for it before sending more. */
export type Sink = (bytes: Buffer) => Promise<void> | undefined;

/** Holds the start of a stream in memory that other responses may share. */
export interface Collector {
  /** The chunks so far. These bytes never change. */
  readonly bytes: Buffer;
  /** Returns false, having taken none of `chunk`, if it can hold no more. */
  add(chunk: Buffer): boolean;
}

export interface BodyStream {
  /** Takes the writes until the first flush. If the body ends before that, `process` gets it in one batch. */
  readonly collector?: Collector;
  /** The handler declared a Content-Length, so the body is probably being read and not produced. */
  readonly hasLength?: boolean;
  /** Present after `process` while the reader is behind. The next batch waits for it. */
  readonly drained?: Promise<void>;
  /** Writes are gathered up to this size, unless a flush comes first. */
  readonly batchSize: number;
  /** Milliseconds of quiet after which a flush is due. */
  readonly flushAfter: number;
  /** Keep the headers back until there is output, so that early damage can still change the status. */
  readonly delaysHead?: boolean;
  /**
   * Calls never overlap. The caller may reuse `batch` once this resolves, or rejects after an abort. The last one
   * can be a whole body that the cache shares, so it is free only if this resolves before an abort.
   */
  process(batch: Buffer, after: AfterBatch): Promise<void>;
  /** Puts out at once what `process` still owes, and then `rest`. Nothing can follow. */
  writeStored?(rest: Buffer[], isLast: boolean): void;
}
