// All compression in the process runs through here, on the main thread or on libuv's.
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { ABORTED, type Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';

/** After this much work, the main thread gets back to I/O. */
const TURN_MS = 2;
/** Each result is also written to a socket, so no job counts for less. */
const LEAST_JOB_MS = 0.02;

let spentMs = 0;
const waitingForTurn: (() => void)[] = [];

export function hasTimeInTurn(): boolean {
  return spentMs < TURN_MS && waitingForTurn.length === 0;
}

/** Runs `work` at once, and counts it against this turn of the event loop. */
export function runInTurn<T>(work: () => T): T {
  if (spentMs === 0) setImmediate(startTurn);
  const start = performance.now();
  try {
    return work();
  } finally {
    spentMs += Math.max(LEAST_JOB_MS, performance.now() - start);
  }
}

/** Runs `work` in this turn if there is time, and else in the first that has some. */
export function onMainThread<T>(work: () => T, signal: Signal): T | Promise<T> {
  if (hasTimeInTurn()) return runInTurn(work);
  return new Promise((resolve, reject) => {
    waitingForTurn.push(() => {
      try {
        if (signal.aborted) reject(ABORTED);
        else resolve(runInTurn(work));
      } catch (error) {
        reject(error);
      }
    });
  });
}

function startTurn(): void {
  spentMs = 0;
  while (spentMs < TURN_MS && waitingForTurn.length > 0) waitingForTurn.shift()?.();
}

const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** One thread of libuv's pool stays free for file reads and DNS. One job per core and a spare keep cores busy. */
const THREADS = Math.max(1, Math.min(availableParallelism() + 1, poolSize - 1));
/** Long bodies leave a thread to the short ones. */
export const THREADS_FOR_LONG = Math.max(1, THREADS - 1);
/** Short bodies go first, but only this many in a row. */
const MOST_OVERTAKES = 3;

export type Lane = 'short' | 'long';

const running = { short: 0, long: 0 };
const waiting: Record<Lane, (() => void)[]> = { short: [], long: [] };
let overtakes = 0;

/** Runs `job` when a thread is free. It keeps that thread until it settles, aborted or not. */
export function onThread<T>(job: () => Promise<T>, lane: Lane, signal: Signal): Promise<T> {
  return new Promise((resolve, reject) => {
    waiting[lane].push(async () => {
      if (signal.aborted) return reject(ABORTED);
      running[lane] += 1;
      // In a function of its own, so that a job that throws at once does not re-enter `dispatch`.
      await (async () => job())().then(resolve, reject);
      running[lane] -= 1;
      dispatch();
    });
    dispatch();
  });
}

export function waitingJobs(): number {
  return waitingForTurn.length + waiting.short.length + waiting.long.length;
}

function dispatch(): void {
  while (running.short + running.long < THREADS) {
    const isLongReady = waiting.long.length > 0 && running.long < THREADS_FOR_LONG;
    const isLongNext = isLongReady && (waiting.short.length === 0 || overtakes >= MOST_OVERTAKES);
    const start = waiting[isLongNext ? 'long' : 'short'].shift();
    if (!start) return;
    overtakes = isLongReady && !isLongNext ? overtakes + 1 : 0;
    start();
  }
}
