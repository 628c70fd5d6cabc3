// Reads the body of a handler's Response.
import { performance } from 'node:perf_hooks';
import { join, toBytes } from '../util/bytes.js';
import { snapshot } from '../util/snapshot.js';
import { setImmediate, type Timer } from '../util/timers.js';
import { describe } from '../util/validate.js';

/** A source that is always ready may be endless, so only this much is read ahead. */
const MAX_BYTES_AHEAD = 1024 * 1024;
const MAX_CHUNKS_AHEAD = 1024;
/**
 * How many turns of the event loop to wait for a chunk. Node 24 and 26 take at least one for each part of a Blob that
 * is in memory (`createBlobReaderStream` in lib/internal/blob.js).
 */
const QUIET_TURNS = 4;
/** After this long, a new chunk no longer restarts the count of turns. */
const MAX_WAIT_MS = 10;

export class Source {
  private readonly reader: ReadableStreamDefaultReader<unknown>;
  private readonly ahead: Buffer[] = [];
  private pending: Promise<Buffer | undefined> | undefined;

  constructor(body: ReadableStream<unknown>) {
    this.reader = body.getReader();
  }

  /**
   * Returns the whole body if it is available at once. Otherwise returns undefined, and `read` starts from the first
   * chunk.
   */
  async readWhole(): Promise<Buffer | undefined> {
    const start = performance.now();
    let turns = QUIET_TURNS;
    let immediate: Timer | undefined;
    const timeIsUp = new Promise<null>((resolve) => {
      const wait = (): void => {
        turns -= 1;
        if (turns < 0) resolve(null);
        else immediate = setImmediate(wait);
      };
      wait();
    });
    try {
      // The first chunk does not count, so that one of any size can be followed by the end.
      for (let length = 0; length <= MAX_BYTES_AHEAD && this.ahead.length < MAX_CHUNKS_AHEAD; ) {
        this.pending = this.readChunk();
        const chunk = await Promise.race([this.pending, timeIsUp]);
        if (chunk === null) return undefined;
        if (chunk === undefined) return join(this.ahead);
        this.pending = undefined;
        // The source may reuse its buffer for the next chunk.
        if (this.ahead.push(snapshot(chunk)) > 1) length += chunk.length;
        if (performance.now() - start < MAX_WAIT_MS) turns = QUIET_TURNS;
      }
    } catch {
      // `read` throws this error later, after the chunks that came before it.
    } finally {
      immediate?.cancel();
    }
    return undefined;
  }

  /** Returns undefined at the end of the body. */
  async read(): Promise<Buffer | undefined> {
    if (this.ahead.length > 0) return this.ahead.shift();
    const { pending } = this;
    this.pending = undefined;
    return pending ?? this.readChunk();
  }

  cancel(reason?: unknown): Promise<void> {
    // `cancel` rejects if the source has failed. The reader has been told of that failure, or no longer cares.
    return this.reader.cancel(reason).catch(() => {});
  }

  private async readChunk(): Promise<Buffer | undefined> {
    const { done, value } = await this.reader.read();
    if (done) return undefined;
    // The standard allows only a Uint8Array, but servers take more.
    if (typeof value === 'string' || ArrayBuffer.isView(value)) return toBytes(value);
    if (value instanceof ArrayBuffer) return Buffer.from(value);
    throw new TypeError(`mod-deflate: a chunk of a response must be bytes or text, not ${describe(value)}`);
  }
}
