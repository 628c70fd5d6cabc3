// What the response wrapper asks of the code that changes a body.

/** Takes output. A returned promise means that the reader is behind: wait for it before sending more. */
export type Sink = (bytes: Buffer) => Promise<void> | undefined;

export interface ResponseFilter {
  /** The headers are complete. Return false to leave the body alone. `size` is the body's, if known. */
  claims(size: number | undefined): boolean;
  /**
   * The body has begun: edit the headers and return its rewriter, or nothing to leave it alone after all.
   * `size` is given if the whole body is here.
   */
  begin(size: number | undefined): Rewriter | undefined;
  /** The response is lost. Returns the status to answer with, should no header have gone out. */
  failed(error: Error): number;
}

export interface Rewriter {
  /** Rewrites a body that arrived in one piece. Without this method, such a body is streamed. */
  whole?(body: Buffer, isWanted: () => boolean): Buffer | Promise<Buffer>;
  /** The result of `whole` has gone out, so the headers are final. */
  sent?(output: Buffer): void;
  stream(sink: Sink): BodyStream;
}

/** Calls never overlap: each waits for the promise of the one before. */
export interface BodyStream {
  /** Milliseconds of quiet after which `flush` is due. Without it, only `res.flush()` flushes. */
  readonly flushAfter?: number;
  /** Keep the headers back until there is output, so that early damage can still change the status. */
  readonly delaysHead?: boolean;
  /** The caller may reuse `chunk` once this resolves. */
  write(chunk: Buffer): Promise<void>;
  flush?(): Promise<void>;
  end(): Promise<void>;
  /** Frees everything. May come at any time, and more than once. */
  close(): void;
}
