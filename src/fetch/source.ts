// Reads the body of a handler's Response, or of an upload.
import { performance } from 'node:perf_hooks';
import { join, toBytes } from '../util/bytes.js';
import { snapshot } from '../util/snapshot.js';
import { setImmediate, setTimeout, type Timer } from '../util/timers.js';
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
/** Enough to open a file and read from it. */
const FIRST_CHUNK_MS = 50;
const SENDING_MS = 10;

/** Wait for this between a last chunk and an error. A host that gets both at once closes before it has sent the chunk. */
export function timeToSend(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, SENDING_MS));
}

export class Source {
  private readonly reader: ReadableStreamDefaultReader<unknown>;
  private readonly ahead: Buffer[] = [];
  private pending: Promise<Buffer | undefined> | undefined;

  constructor(body: ReadableStream<unknown>) {
    this.reader = body.getReader();
  }

  /** The chunks that `readWhole` has read, until `read` takes them. */
  get chunksAhead(): readonly Buffer[] {
    return this.ahead;
  }

  /** Resolves when the first chunk or the end has come, or is late. Node holds a head until its first chunk too. */
  waitForFirstChunk(): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => resolve();
      this.pending = this.readChunk();
      this.pending.then(done, done);
      setTimeout(done, FIRST_CHUNK_MS);
    });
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
        this.pending ??= this.readChunk();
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

  /** The body as it is, from its first chunk. */
  toStream(): ReadableStream<Uint8Array> {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      // A snapshot may be shared with other responses, and a reader may change or detach a chunk.
      const isSnapshot = this.ahead.length > 0;
      const chunk = await this.read().catch((error) => timeToSend().then(() => Promise.reject(error)));
      if (chunk) controller.enqueue(isSnapshot ? new Uint8Array(chunk) : chunk);
      else controller.close();
    };
    return new ReadableStream({ pull, cancel: (reason) => this.cancel(reason) }, { highWaterMark: 0 });
  }

  /** Reads the rest of the body and drops it. */
  async discard(): Promise<void> {
    while (await this.read());
  }

  /** Leaves the rest of the body to whoever else wants it. */
  release(): void {
    this.reader.releaseLock();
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
    throw new TypeError(`mod-deflate: a chunk of a body must be bytes or text, not ${describe(value)}`);
  }
}
