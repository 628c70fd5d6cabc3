// What we can observe of a round trip through libuv's thread pool. Node does not say how long the pool's queue is.
import { randomFill } from 'node:crypto';
import { setImmediate, Timer } from '../util/timers.js';

const ONE_BYTE = new Uint8Array(1);

/** Sends a job that takes no time through the pool. It returns once all jobs that were queued before it have started. */
export function sendEmptyJob(onReturn: () => void): void {
  randomFill(ONE_BYTE, onReturn);
}

let nextRoundTrip: Promise<void> | undefined;

/** Calls `callback` once the pool has started every job that is queued in this turn. Callers share one empty job. */
export function afterRoundTrip(callback: () => void): Timer {
  nextRoundTrip ??= new Promise((resolve) => {
    setImmediate(() => {
      nextRoundTrip = undefined;
      sendEmptyJob(resolve);
    });
  });
  return new Timer(nextRoundTrip, callback);
}
