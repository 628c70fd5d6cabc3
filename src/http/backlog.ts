import type { Callback } from './methods.js';

export interface Write {
  readonly chunk: Buffer;
  readonly callback: Callback | undefined;
}

/** The handler's writes, from the call until their callbacks have run. */
export class Backlog {
  /** Bytes that the handler has not been told are done. */
  length = 0;
  /** A write returned false and its `drain` is still owed. */
  needsDrain = false;
  /** The handler has called `end`. */
  ended = false;
  endCallback: Callback | undefined;

  private waiting: Write[] = [];
  private taken: Write[] = [];

  get writeCount(): number {
    return this.waiting.length;
  }

  add(chunk: Buffer, callback: Callback | undefined): void {
    this.waiting.push({ chunk, callback });
    this.length += chunk.length;
  }

  end(callback: Callback | undefined): void {
    this.ended = true;
    const earlier = this.endCallback;
    if (!earlier || !callback) this.endCallback ??= callback;
    else {
      this.endCallback = (error) => {
        earlier(error);
        callback(error);
      };
    }
  }

  /** Hands over the waiting writes. They count as pending until `settle`. */
  take(): Write[] {
    this.taken = this.waiting;
    this.waiting = [];
    return this.taken;
  }

  /** Completes the taken writes. Each callback gets its own tick, so that a throw stays the handler's. */
  settle(error: Error | null = null): void {
    for (const { chunk, callback } of this.taken) {
      this.length -= chunk.length;
      if (callback) process.nextTick(callback, error);
    }
    this.taken = [];
  }

  /** Drops everything, and tells every callback why. */
  fail(error: Error): void {
    this.settle(error);
    this.take();
    this.settle(error);
    this.needsDrain = false;
    if (this.endCallback) process.nextTick(this.endCallback, error);
    this.endCallback = undefined;
  }
}
