// When work leaves the main thread, and how much of it at a time.
import { availableParallelism } from 'node:os';
import { type IsWanted, unwantedError } from './codec.js';

const cores = availableParallelism();

/** The largest body for the main thread at a default level. The more cores, the sooner a hand-off pays. */
export const INLINE_LIMIT = (cores <= 2 ? 24 : cores <= 4 ? 16 : 8) * 1024;

/** The most input for one job, so that a huge body cannot keep a thread from the others. */
export const LARGEST_JOB = 1024 * 1024;

/** One thread of libuv's pool stays free for file reads and DNS. One job per core and a spare keep cores busy. */
const MOST_JOBS = Math.max(1, Math.min(cores + 1, (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1));

let running = 0;
const waiting: (() => void)[] = [];

/** Runs `job` when a thread is free, unless nobody wants its result by then. */
export async function offThread<T>(job: () => Promise<T>, isWanted: IsWanted): Promise<T> {
  if (running < MOST_JOBS) running += 1;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    if (!isWanted()) throw unwantedError();
    return await job();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running -= 1;
  }
}
