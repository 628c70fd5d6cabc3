// Shares the main thread with the application. In each turn, which is one iteration of the event loop, compression may
// take as long as the application took in the turn before, up to a ceiling. A fixed budget would starve it when turns
// are long.
import { performance } from 'node:perf_hooks';
import { ABORTED, type Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';
import { ApplicationStopwatch, asOwnWork, endOwnWork, startOwnWork } from './application-time.js';

/** The budget of a turn while the application takes less than this. */
const MIN_BUDGET_MS = 2;
/** The last job runs to its end and all outputs are sent, so a turn with this budget takes about 100 ms. */
const MAX_BUDGET_MS = 80;
/** Each result is also written to a socket, so even the quickest job counts for this much. */
const MIN_JOB_MS = 0.02;

let budgetMs = MIN_BUDGET_MS;
let spentMs = 0;
let firstJobAt = 0;
let isWatchingTurn = false;
const turnStopwatch = new ApplicationStopwatch();
const waitingForTurn: (() => void)[] = [];

export function hasTimeInTurn(): boolean {
  return spentMs < budgetMs && waitingForTurn.length === 0;
}

/** For work so small that waiting for a later turn would cost more than the work. Only the ceiling stops it. */
export function isTurnBelowCeiling(): boolean {
  return spentMs < MAX_BUDGET_MS;
}

/** Runs `work` at once, and counts it against this turn of the event loop. */
export function runInTurn<T>(work: () => T): T {
  watchTurn();
  const start = performance.now();
  if (spentMs === 0) firstJobAt = start;
  try {
    return asOwnWork(work);
  } finally {
    spentMs += Math.max(MIN_JOB_MS, performance.now() - start);
  }
}

/** Calls `callback` after the I/O of this turn, or in the first later turn that has time. It should use `runInTurn`. */
export function whenThereIsTime(callback: () => void): void {
  watchTurn();
  waitingForTurn.push(callback);
}

/** Runs `work` in this turn if there is time, and else in the first that has some. */
export function onMainThread<T>(work: () => T, signal: Signal): T | Promise<T> {
  // A handler that writes in a tight loop spends most of its time outside our jobs, and has to wait all the same.
  if (hasTimeInTurn() && (spentMs === 0 || performance.now() - firstJobAt < 2 * budgetMs))
    return runInTurn(work);
  return new Promise((resolve, reject) => {
    whenThereIsTime(() => {
      try {
        if (signal.aborted) reject(ABORTED);
        else resolve(runInTurn(work));
      } catch (error) {
        reject(error);
      }
    });
  });
}

export function waitingForMainThread(): number {
  return waitingForTurn.length;
}

function watchTurn(): void {
  if (isWatchingTurn) return;
  isWatchingTurn = true;
  turnStopwatch.restart();
  setImmediate(startTurn);
  // What our jobs set off runs between these two immediates: writes to sockets, and a handler that writes again from each
  // callback, for any number of ticks. If that counted as the application's time, each budget would raise the next.
  setImmediate(endOwnWork);
}

function startTurn(): void {
  startOwnWork();
  budgetMs = Math.min(MAX_BUDGET_MS, Math.max(MIN_BUDGET_MS, turnStopwatch.restart()));
  spentMs = 0;
  isWatchingTurn = false;
  // A raised budget must fall again when the application calms down, even if we have no work until then.
  if (budgetMs > MIN_BUDGET_MS) watchTurn();
  while (spentMs < budgetMs && waitingForTurn.length > 0) waitingForTurn.shift()?.();
}
