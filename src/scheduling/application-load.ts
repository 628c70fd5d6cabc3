// Measures how the application holds up our jobs in the thread pool. It can do so in two ways: its own jobs, such as
// password hashes, fill the pool, or its long turns of the event loop keep us from hearing that a job is done.
import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from '../util/timers.js';
import { sendEmptyJob } from './round-trip.js';

/** The pool is busy if an empty job takes longer than this. It is also how often one is sent while we have work. */
const PROBE_MS = 25;
/** No thread is slower than this, in bytes of gzip. So a wait that our own jobs cause is never taken for a delay. */
const MIN_WORK_PER_MS = 8 * 1024;

let delay = { ms: 0, at: 0 };
let activeMsAtLastNews = 0;
let isProbing = false;
let isPoolBusy = false;
/** When the latest empty job that has returned was sent. */
let lastProbeSentAt = 0;

/** The longest recent delay of a round trip. It fades within twice its length, unless it is seen again. */
export function applicationDelayMs(): number {
  return Math.max(0, delay.ms - Math.max(0, performance.now() - delay.at) / 2);
}

/** False while the pool is busy, except for a job that has already waited as long as a round trip through it takes. */
export function poolHasTimeFor(queuedAt: number): boolean {
  return !isPoolBusy || queuedAt < lastProbeSentAt;
}

/** Call when a job starts and no other is running, since until then we were not waiting for news. */
export function startWaitingForNews(): void {
  activeMsAtLastNews = performance.now() - performance.eventLoopUtilization().idle;
}

/** Call when a job returns. For as long as the event loop has been active since the last one, it could not tell us. */
export function noteNews(): void {
  const before = activeMsAtLastNews;
  startWaitingForNews();
  noteDelay(activeMsAtLastNews - before);
}

/**
 * Finds out whether the pool is busy, unless that is under way. `ownWork` is how much of our work the empty job will
 * wait behind. `onNews` is called when it returns, and when its time is up.
 */
export function probePool(ownWork: number, onNews: () => void): void {
  if (isProbing) return;
  isProbing = true;
  const sentAt = performance.now();
  let [hasReturned, isDue] = [false, false];
  const report = (): void => {
    isProbing = !(hasReturned && isDue);
    onNews();
  };
  const onDue = (): void => {
    isDue = true;
    isPoolBusy = !hasReturned;
    report();
  };
  sendEmptyJob(() => {
    hasReturned = true;
    isPoolBusy = isDue;
    lastProbeSentAt = sentAt;
    noteDelay(performance.now() - sentAt - ownWork / MIN_WORK_PER_MS);
    report();
  });
  // Timers run before I/O, so after a long turn the job may be done and not yet reported.
  setTimeout(() => (hasReturned ? onDue() : setImmediate(onDue)), PROBE_MS, false);
}

function noteDelay(ms: number): void {
  if (ms > applicationDelayMs()) delay = { ms, at: performance.now() };
}
