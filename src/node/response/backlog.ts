import { nextTick } from '../../util/timers.js';
import { isGone } from '../internals.js';
import type { Response } from '../types.js';
import type { Callback } from './methods.js';

/** What the handler is still owed for its calls. */
export class Backlog {
  /** Bytes that it has not been told are done. */
  length = 0;
  /** A write returned false. */
  needsDrain = false;
  private writeCallbacks: Callback[] = [];
  private endCallbacks: Callback[] = [];

  /** A server's mark may be zero. */
  fills(highWaterMark: number): boolean {
    return this.length > 0 && this.length >= highWaterMark;
  }

  addWrite(length: number, callback: Callback | undefined): void {
    this.length += length;
    if (callback) this.writeCallbacks.push(callback);
  }

  addEnd(callback: Callback | undefined): void {
    if (callback) this.endCallbacks.push(callback);
  }

  /** Hands over the callbacks of the writes so far, as one. */
  takeWrites(): Callback | undefined {
    this.length = 0;
    return asOne(this.writeCallbacks.splice(0));
  }

  takeEnd(): Callback | undefined {
    return asOne(this.endCallbacks.splice(0));
  }

  /** Node never runs the callback of an end that a close cuts short, and an end that we pass on late is at more risk. */
  rescueEnd(res: Response): void {
    let callback = this.takeEnd();
    if (!callback) return;
    const once: Callback = (...args) => {
      const first = callback;
      callback = undefined;
      first?.(...args);
    };
    this.addEnd(once);
    if (isGone(res)) nextTick(once);
    else res.once('close', once);
  }

  /** Each callback gets its own tick, so that a throw stays the handler's. */
  settleWrites(error: Error | null = null): void {
    this.length = 0;
    for (const callback of this.writeCallbacks.splice(0)) nextTick(callback, error);
  }

  fail(error: Error): void {
    this.settleWrites(error);
    for (const callback of this.endCallbacks.splice(0)) nextTick(callback, error);
  }
}

function asOne(callbacks: Callback[]): Callback | undefined {
  if (callbacks.length < 2) return callbacks[0];
  return (error) => {
    for (const callback of callbacks) callback(error);
  };
}
