// The interfaces between a host (Node or Fetch) and a filter (deflate or inflate). The host calls `wantsBody` when the
// headers are complete, and `createTransform` when the body starts. It then gives the transform a whole body or a
// stream.
import type { AfterBatch } from '../codecs/codec.js';
import type { Signal } from '../util/signal.js';

export interface ResponseFilter {
  /** A whole body gets no Content-Length. */
  readonly omitsLength?: boolean;
  /** The output has no Content-Encoding, so middleware below may edit it. */
  readonly hasPlainOutput?: boolean;
  /** Return false to leave the body alone. `size` is the length of the body, if that is known. */
  wantsBody(size: number | undefined): boolean;
  /**
   * Edits the headers and returns the transform, or undefined to leave the body alone after all. `size` is given if the
   * whole body has been written, and `chunks` is what has been written so far.
   */
  createTransform(size: number | undefined, chunks: readonly Buffer[]): BodyTransform | undefined;
  /** Reports that the head has gone out without `wantsBody` being asked. */
  skip?(reason: 'headers-sent'): void;
  /** Reports that the response has failed. Returns the status to answer with if no header has gone out. */
  onError(error: Error): number;
}

export interface BodyTransform {
  /** For a body that arrived in one piece. Without this, such a body is streamed. */
  readonly whole?: WholeBodyTransform;
  /** The most output of a stream to give the host in one call. */
  readonly fragmentSize?: number;
  stream(sink: Sink, signal: Signal): BodyStream;
}

export interface WholeBodyTransform {
  /**
   * Returns the output, or a promise of it if the work runs later. In that case it calls `prepareToWait` first. A host
   * that cannot wait passes undefined, and always gets the output.
   */
  transform(body: Buffer, prepareToWait: (() => WaitingBody) | undefined): Buffer | Promise<Buffer>;
  /** Reverts the header edits of `createTransform`, because the body will go out unchanged. */
  undo(): void;
}

export interface WaitingBody {
  /** The same bytes, in memory that the handler cannot change. */
  readonly body: Buffer;
  /** Aborts if the output is no longer wanted. */
  readonly signal: Signal;
}

/** Takes output. A returned promise means that the reader is behind: wait for it before sending more. */
export type Sink = (bytes: Buffer) => Promise<void> | undefined;

/** Holds the start of a stream in memory that other responses may share. */
export interface Collector {
  /** The Content-Length of the body. */
  readonly length: number;
  /** The chunks so far. These bytes never change. */
  readonly bytes: Buffer;
  /** Returns false, having taken none of `chunk`, if it can hold no more. */
  add(chunk: Buffer): boolean;
  /** If so, `body` is compressed in one piece. Its output is then the cache's, and a slow reader costs no memory. */
  isOrWillBeCached(body: Buffer): boolean;
  /** Counts `body` as sent, so that the next stream with these bytes will be cached. */
  recordSighting(body: Buffer): void;
  /** Call once nothing needs `bytes` any more. */
  release(): void;
}

export interface BodyStream {
  /** Takes the writes until the first flush. If the body ends before that, `process` may get it in one batch. */
  readonly collector?: Collector;
  /** Writes are gathered up to this size, unless a flush comes first. */
  readonly batchSize: number;
  /** Milliseconds of quiet after which a flush is due. */
  readonly flushAfter: number;
  /** Keep the headers back until there is output, so that early damage can still change the status. */
  readonly delaysHead?: boolean;
  /** Transforms one batch and gives the output to the sink. Calls never overlap, and the next waits for the reader. */
  process(batch: Buffer, after: AfterBatch): Promise<void>;
  /**
   * For a connection that is about to close. Synchronously sends the batch in progress and then `rest` as stored
   * blocks, which are valid in the coding but not compressed. Nothing can be processed afterwards.
   */
  writeStored?(rest: Buffer[], isLast: boolean): void;
}
