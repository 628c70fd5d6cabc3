// How long a finished job may wait for its callback, because the application keeps the event loop busy. A thread has
// nothing to do in that time, unless it was given more than one job.
import { performance } from 'node:perf_hooks';
import { ApplicationStopwatch } from './application-time.js';

const sinceLastCallback = new ApplicationStopwatch();
let longestMs = 0;
let recordedAt = 0;

/** The longest recent delay. It falls by 1 ms every 2 ms, so one of 100 ms is forgotten after 200 ms. */
export function loopDelayMs(): number {
  return Math.max(0, longestMs - Math.max(0, performance.now() - recordedAt) / 2);
}

/** Call when a job starts and no other is running. Until then, the application was delaying no callback. */
export function startMeasuringLoopDelay(): void {
  sinceLastCallback.restart();
}

/** Call from a callback of the thread pool. */
export function recordLoopDelay(): void {
  const ms = sinceLastCallback.restart();
  if (ms <= loopDelayMs()) return;
  longestMs = ms;
  recordedAt = performance.now();
}
