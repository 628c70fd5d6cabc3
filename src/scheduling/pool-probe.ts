// Finds out whether libuv's thread pool is full of other work, such as password hashes. The probe is an empty job. Its
// result decides where a page is compressed, and raises no budget: the other work may be that of a worker thread with a
// scheduler like this one, and each would then answer the other with more.
import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from '../util/timers.js';
import { sendEmptyJob } from './round-trip.js';

/** The pool is busy if a probe waits longer than this for other work. It is also the least time between two probes. */
const PROBE_MS = 25;
/** An eighth of a thread's usual speed, in bytes of gzip. A probe is allowed this for the jobs of ours that it follows. */
const MIN_WORK_PER_MS = 8 * 1024;

let isProbing = false;
let isBusy = false;
/** When the latest probe that has returned was sent. */
let lastProbeSentAt = 0;

export function isPoolBusy(): boolean {
  return isBusy;
}

/** False while the pool is busy, except for a job that has already waited as long as a round trip through it takes. */
export function poolHasTimeFor(queuedAt: number): boolean {
  return !isBusy || queuedAt < lastProbeSentAt;
}

/**
 * Sends a probe, unless one is under way. `ownWork` is how much of our work it will wait behind. `onChange` is called
 * when it returns, and every 25 ms until the next one may be sent.
 */
export function probePool(ownWork: number, onChange: () => void): void {
  if (isProbing) return;
  isProbing = true;
  const sentAt = performance.now();
  let periodsLeft = 1 + Math.ceil(ownWork / MIN_WORK_PER_MS / PROBE_MS);
  let hasReturned = false;

  function waitOnePeriod(): void {
    // Timers run before I/O, so after a long turn the probe may be done while its callback has yet to run.
    setTimeout(() => (hasReturned ? endPeriod() : setImmediate(endPeriod)), PROBE_MS, false);
  }

  function endPeriod(): void {
    periodsLeft -= 1;
    if (hasReturned) isProbing = false;
    else waitOnePeriod();
    if (!hasReturned && periodsLeft <= 0) isBusy = true;
    onChange();
  }

  sendEmptyJob(() => {
    hasReturned = true;
    lastProbeSentAt = sentAt;
    isBusy = periodsLeft <= 0;
    onChange();
  });
  waitOnePeriod();
}
