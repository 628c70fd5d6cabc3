// All compression in the process runs through here, on the main thread or on libuv's.
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { ABORTED, type Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';

/** After this much work, the main thread gets back to I/O. */
const TURN_MS = 2;
/** Each result is also written to a socket, so no job counts for less. */
const LEAST_JOB_MS = 0.02;

/** A stream that is fed in a loop also waits once this much has passed, whatever it was spent on. */
const LONGEST_TURN_MS = 4;

let spentMs = 0;
let firstJobAt = 0;
const waitingForTurn: (() => void)[] = [];

export function hasTimeInTurn(): boolean {
  return spentMs < TURN_MS && waitingForTurn.length === 0;
}

/** Runs `work` at once, and counts it against this turn of the event loop. */
export function runInTurn<T>(work: () => T): T {
  const start = performance.now();
  if (spentMs === 0) {
    firstJobAt = start;
    setImmediate(startTurn);
  }
  try {
    return work();
  } finally {
    spentMs += Math.max(LEAST_JOB_MS, performance.now() - start);
  }
}

/** Runs `work` in this turn if there is time, and else in the first that has some. */
export function onMainThread<T>(work: () => T, signal: Signal): T | Promise<T> {
  if (hasTimeInTurn() && (spentMs === 0 || performance.now() - firstJobAt < LONGEST_TURN_MS))
    return runInTurn(work);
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

/** Joins megabytes over several turns. */
export async function joinInTurns(parts: readonly Buffer[], signal: Signal): Promise<Buffer> {
  const joined = Buffer.allocUnsafe(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) at += await onMainThread(() => part.copy(joined, at), signal);
  return joined;
}

function startTurn(): void {
  spentMs = 0;
  while (spentMs < TURN_MS && waitingForTurn.length > 0) waitingForTurn.shift()?.();
}

const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** One thread of libuv's pool stays free for file reads and DNS. One job per core and a spare keep cores busy. */
export const THREADS = Math.max(1, Math.min(availableParallelism() + 1, poolSize - 1));
/** Short bodies go first, but only this many in a row. */
const MOST_OVERTAKES = 3;

/** `long`: one of many jobs for a body. `slow`: one that can take far longer than the others, so it leaves a thread. */
export type Lane = 'short' | 'long' | 'slow';

const running = { short: 0, long: 0, slow: 0 };
const waiting: Record<Lane, (() => void)[]> = { short: [], long: [], slow: [] };
let overtakes = 0;
let wasSlowLast = false;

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
  return waitingForTurn.length + waiting.short.length + waiting.long.length + waiting.slow.length;
}

function dispatch(): void {
  while (running.short + running.long + running.slow < THREADS) {
    const behind = laneBehind();
    const takesShort = waiting.short.length > 0 && (!behind || overtakes < MOST_OVERTAKES);
    const start = (takesShort ? waiting.short : behind)?.shift();
    if (!start) return;
    if (!takesShort) wasSlowLast = behind === waiting.slow;
    overtakes = takesShort && behind ? overtakes + 1 : 0;
    start();
  }
}

/** Slow jobs take one thread, and more only while no long body waits. The two lanes take turns for that thread. */
function laneBehind(): (() => void)[] | undefined {
  const hasLong = waiting.long.length > 0;
  if (hasLong && wasSlowLast) return waiting.long;
  const slowThreads = hasLong ? 1 : Math.max(1, THREADS - 1);
  if (waiting.slow.length > 0 && running.slow < slowThreads) return waiting.slow;
  return hasLong ? waiting.long : undefined;
}
