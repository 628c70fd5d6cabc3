// The body of one response, as far as the handler has written it.
import { AsyncResource } from 'node:async_hooks';
import { join } from '../../util/bytes.js';
import { lengthMismatchError } from '../../util/errors.js';
import { snapshot } from '../../util/snapshot.js';
import { nextTick } from '../../util/timers.js';
import { isClosed } from '../internals.js';
import type { Response } from '../types.js';
import { endErrorOnClose } from './errors.js';
import type { Callback } from './methods.js';

/** Joining the writes of one tick copies them. Past this size they are streamed instead. */
const MAX_JOINED_BYTES = 32 * 1024 * 1024;
/** One client can pipeline hundreds of requests, so a response that waits for the socket may copy less. */
const MAX_JOINED_BYTES_WHILE_QUEUED = 128 * 1024;

/** What the handler has written and Node has not received yet: the chunks, and the callbacks that wait for them. */
export class PendingBody {
  /** The Content-Length that the handler set. */
  declaredLength: number | undefined;
  /** All bytes that the handler has written. */
  totalLength = 0;
  /** The bytes whose writes have not been acknowledged, as in `writableLength` of a stream. */
  writableLength = 0;
  /** A write returned false, and no `drain` has followed. */
  needsDrain = false;
  hasWrites = false;
  /** Kept only until it is known whether the body is whole or a stream. */
  private chunks: Buffer[] = [];
  /** False if the handler can still change the memory of a chunk. */
  private ownsChunks = true;
  private readonly writeCallbacks: Callback[] = [];
  private readonly endCallbacks: Callback[] = [];

  /** Throws if the body ended early. With its Content-Length removed, the client would take it for complete. */
  assertNotShort(): void {
    const { totalLength, declaredLength = 0 } = this;
    if (totalLength < declaredLength) throw lengthMismatchError(totalLength, declaredLength);
  }

  /** Throws as Node does under `strictContentLength`. */
  assertStrictLength(added: number, isLast: boolean): void {
    const { declaredLength } = this;
    const total = this.totalLength + added;
    if (declaredLength !== undefined && (isLast ? total !== declaredLength : total > declaredLength)) {
      throw lengthMismatchError(total, declaredLength);
    }
  }

  /** With a high-water mark of zero, an empty body must not count as full, or no `drain` would ever be due. */
  reaches(highWaterMark: number): boolean {
    return this.writableLength > 0 && this.writableLength >= highWaterMark;
  }

  addChunk(chunk: Buffer, isOwned: boolean): void {
    if (chunk.length === 0) return;
    this.chunks.push(chunk);
    this.ownsChunks &&= isOwned;
  }

  canJoin(isQueued: boolean): boolean {
    const limit = isQueued ? MAX_JOINED_BYTES_WHILE_QUEUED : MAX_JOINED_BYTES;
    return this.chunks.length === 1 || this.totalLength <= limit;
  }

  join(): Buffer {
    this.ownsChunks ||= this.chunks.length !== 1;
    const whole = join(this.chunks);
    this.chunks = [whole];
    return whole;
  }

  /** Returns the whole body in memory that stays as it is when the handler reuses its buffer. */
  snapshot(): Buffer {
    const whole = this.join();
    const stable = this.ownsChunks ? whole : snapshot(whole);
    this.chunks = [stable];
    return stable;
  }

  get heldChunks(): readonly Buffer[] {
    return this.chunks;
  }

  takeChunks(): Buffer[] {
    return this.chunks.splice(0);
  }

  addWriteCallback(callback: Callback | undefined): void {
    if (callback) this.writeCallbacks.push(inCurrentContext(callback));
  }

  addEndCallback(callback: Callback | undefined): void {
    if (callback) this.endCallbacks.push(inCurrentContext(callback));
  }

  /** Returns one function that runs the callbacks of all writes so far, for Node to call. */
  takeWriteCallback(): Callback | undefined {
    this.writableLength = 0;
    return combine(this.writeCallbacks.splice(0));
  }

  takeEndCallback(): Callback | undefined {
    return combine(this.endCallbacks.splice(0));
  }

  /**
   * Makes the callback of `end` run when the response closes, if Node has not run it by then. Node drops that
   * callback when a close comes before `finish`, and an end that we pass on late makes this more likely.
   */
  runEndCallbackOnClose(res: Response): void {
    let callback = this.takeEndCallback();
    if (!callback) return;
    const once: Callback = (...args) => {
      const first = callback;
      callback = undefined;
      first?.(...args);
    };
    this.addEndCallback(once);
    const onClose = (): void => {
      const error = callback && endErrorOnClose(res);
      if (error) once(error);
      else once();
    };
    if (isClosed(res)) nextTick(onClose);
    else res.once('close', onClose);
  }

  /** Each callback runs in its own tick, so that an exception in one is not taken for a failure of ours. */
  acknowledgeWrites(error: Error | null = null): void {
    this.writableLength = 0;
    for (const callback of this.writeCallbacks.splice(0)) nextTick(callback, error);
  }

  failCallbacks(error: Error): void {
    this.acknowledgeWrites(error);
    for (const callback of this.endCallbacks.splice(0)) nextTick(callback, error);
  }
}

/** Node runs a callback in the async context of its own `write`. Ours would otherwise get that of an earlier one. */
export function inCurrentContext(callback: Callback): Callback {
  // `AsyncResource.bind` does the same, several times slower in Node 20.
  const context = new AsyncResource('mod-deflate');
  return (...args) => context.runInAsyncScope(callback, undefined, ...args);
}

function combine(callbacks: Callback[]): Callback | undefined {
  if (callbacks.length < 2) return callbacks[0];
  return (error) => {
    for (const callback of callbacks) callback(error);
  };
}
