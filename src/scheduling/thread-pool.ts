// Decides whose job goes to libuv's thread pool next. All work of ours off the main thread comes through here.
import { availableParallelism } from 'node:os';
import { ABORTED, type Signal } from '../util/signal.js';
import { idleClock } from './idle-clock.js';

const poolSize = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/**
 * Long jobs leave one of libuv's threads for file reads and DNS. One job for each core, plus one, keeps the cores busy.
 */
export const THREADS = Math.max(1, Math.min(availableParallelism() + 1, poolSize - 1));
/** Short jobs may also queue in libuv, so that a thread has its next job without waiting for the main thread. */
const MAX_SHORT_JOBS = 3 * THREADS;
/** The most work in a short job, in bytes of gzip at level 6. A file read waits behind about this much at worst. */
export const SHORT_WORK = 512 * 1024;

/**
 * A `short` job is all or most of a response. A `long` one is a slice of a large body. A `slow` one is a slice that
 * takes far longer than the others, as in brotli 11. Short jobs never wait for the other two kinds.
 */
type JobKind = 'short' | 'long' | 'slow';

export interface JobSize {
  readonly kind: JobKind;
  /** In bytes of gzip at level 6. */
  readonly work: number;
}

interface QueuedJob extends JobSize {
  readonly signal: Signal;
  start(): void;
  cancel(reason: Error): void;
}

const running = { short: 0, long: 0, slow: 0 };
const queues: Record<JobKind, QueuedJob[]> = { short: [], long: [], slow: [] };
let runningShortWork = 0;
let wasSlowLast = false;

/** Runs `job` when a slot is free for it. The job counts as running until it settles, aborted or not. */
export function onThread<T>(job: () => Promise<T>, size: JobSize, signal: Signal): Promise<T> {
  return new Promise((resolve, reject) => {
    const start = async (): Promise<void> => {
      // The inner function turns a throw into a rejection, so that `finish` never runs inside `dispatch`.
      await (async () => job())().then(resolve, reject);
      finish(size);
    };
    queues[size.kind].push({ kind: size.kind, work: size.work, signal, start, cancel: reject });
    dispatch();
  });
}

/** Resolves when the caller has a slot, to the function that frees that slot. */
export function acquireThread(size: JobSize, signal: Signal): Promise<() => void> {
  return new Promise((resolve, reject) => {
    onThread(() => new Promise<void>((release) => resolve(release)), size, signal).catch(reject);
  });
}

export function waitingForThread(): number {
  return queues.short.length + queues.long.length + queues.slow.length;
}

function dispatch(): void {
  for (let job = takeShort() ?? takeLongOrSlow(); job; job = takeShort() ?? takeLongOrSlow()) {
    if (job.signal.aborted) job.cancel(ABORTED);
    else {
      if (runningJobs() === 0) idleClock.pause();
      running[job.kind] += 1;
      if (job.kind === 'short') runningShortWork += job.work;
      job.start();
    }
  }
}

function finish({ kind, work }: JobSize): void {
  running[kind] -= 1;
  if (kind === 'short') runningShortWork -= work;
  if (runningJobs() === 0) idleClock.resume();
  dispatch();
}

function runningJobs(): number {
  return running.short + running.long + running.slow;
}

function takeShort(): QueuedJob | undefined {
  const [job] = queues.short;
  if (!job) return undefined;
  const hasThread = running.short === 0 || runningJobs() < THREADS;
  const fitsInQueue = running.short < MAX_SHORT_JOBS && runningShortWork + job.work <= SHORT_WORK;
  return hasThread || fitsInQueue ? queues.short.shift() : undefined;
}

/** Slow jobs get one thread, and more only while no long job waits. If both kinds wait, they alternate. */
function takeLongOrSlow(): QueuedJob | undefined {
  if (running.long + running.slow >= THREADS) return undefined;
  const hasLong = queues.long.length > 0;
  const maySlowStart = hasLong ? running.slow === 0 && !wasSlowLast : running.slow < Math.max(1, THREADS - 1);
  const job = (maySlowStart ? queues.slow.shift() : undefined) ?? queues.long.shift();
  if (job) wasSlowLast = job.kind === 'slow';
  return job;
}
