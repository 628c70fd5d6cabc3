// Decides whose job goes to libuv's thread pool next. All work of ours off the main thread comes through here.
//
// libuv cannot reorder or cancel what it has been given, so it gets only as much as its threads can do until our next
// callback. That is about 8 ms of work, and more while the application delays those callbacks. A short job that the
// main thread can do too runs wherever there is time first.
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { IS_DENO } from '../util/runtime.js';
import { ABORTED, BackgroundSignal, type Signal } from '../util/signal.js';
import { nextTick, setTimeout } from '../util/timers.js';
import { endOwnWork, startOwnWork } from './application-time.js';
import { loopDelayMs, recordLoopDelay, startMeasuringLoopDelay } from './loop-delay.js';
import { runInTurn, whenThereIsTime } from './main-thread.js';
import { isPoolBusy, poolHasTimeFor, probePool } from './pool-probe.js';

/** libuv reads this with `atoi`, and takes zero for one (`init_threads` in its src/threadpool.c). */
const poolSize = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1;
const cores = availableParallelism();
/**
 * Long jobs leave one of libuv's threads for file reads and DNS. One job for each core, plus one, keeps the cores busy.
 */
export const THREADS = Math.max(1, Math.min(cores + 1, poolSize - 1));
/** The most work in a short job, in bytes of gzip at level 6. A file read waits behind about this much at worst. */
export const SHORT_WORK = 512 * 1024;
/** About how long that takes. */
const SHORT_WORK_MS = 8;
/** A job that sets up a context counts for this much at least, which bounds the memory of those that wait in libuv. */
const MIN_WORK = Math.floor(SHORT_WORK / (3 * THREADS));
/** Any other job counts for this much at least. */
const MIN_WORK_WITH_CONTEXT = 512;
/**
 * A background job waits this long on a timer that does not keep the process alive, so that the process can exit between
 * two jobs. With a delay of zero, the timer would fire before Node has checked whether anything is left to do.
 */
const BACKGROUND_PAUSE_MS = 10;

/**
 * A `short` job is all or most of a response. A `long` one is a slice of a large body. A `slow` one is a slice that
 * takes far longer than the others, as in brotli 11. Short jobs never wait for the other two kinds.
 */
type JobKind = 'short' | 'long' | 'slow';

export interface JobSize {
  readonly kind: JobKind;
  /** In bytes of gzip at level 6. */
  readonly work: number;
  /** The job continues a stream whose context exists already. */
  readonly hasContext?: boolean;
}

interface QueuedJob extends JobSize {
  readonly signal: Signal;
  readonly queuedAt: number;
  start(): Promise<void>;
  runInline(): void;
  /** Takes the job off its queue. It listens to the signal while the job waits there. */
  drop(): void;
}

const running = { short: 0, long: 0, slow: 0 };
const runningWork = { short: 0, long: 0, slow: 0 };
/** The work of the running jobs that may be using the last thread of the pool, or waiting for one. */
let workInLibuvQueue = 0;
/** `shortOnAnyThread` has the short jobs that the main thread can do too, and `short` those that need the pool. */
const queues: Record<JobKind | 'shortOnAnyThread', QueuedJob[]> = {
  short: [],
  shortOnAnyThread: [],
  long: [],
  slow: [],
};
let wasSlowLast = false;
let isWaitingForMainThread = false;

/**
 * Runs `job` when a slot is free for it. The job counts as running until it settles, aborted or not. `inline` must give
 * the same result synchronously. If the job is short and the pool is busy, it is called instead.
 */
export function onThread<T>(
  job: () => Promise<T>,
  size: JobSize,
  signal: Signal,
  inline?: () => T,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const queue = queues[inline && size.kind === 'short' ? 'shortOnAnyThread' : size.kind];
    const enqueue = (): void => {
      const queued: QueuedJob = {
        kind: size.kind,
        work: Math.max(size.work, size.hasContext ? MIN_WORK_WITH_CONTEXT : MIN_WORK),
        signal,
        queuedAt: performance.now(),
        start: () => run(job, signal).then(resolve, reject),
        runInline() {
          try {
            if (inline) resolve(runInTurn(inline));
          } catch (error) {
            reject(error);
          }
        },
        // The job holds its body, so it must not stay until it reaches the head of a queue that is not moving.
        drop() {
          const at = queue.indexOf(queued);
          if (at >= 0) queue.splice(at, 1);
          reject(ABORTED);
        },
      };
      queue.push(queued);
      signal.onAbort(queued.drop);
      dispatch();
    };
    if (signal instanceof BackgroundSignal) setTimeout(enqueue, BACKGROUND_PAUSE_MS, false);
    else enqueue();
  });
}

/** As an async function, this also turns a throw into a rejection. */
async function run<T>(job: () => Promise<T>, signal: Signal): Promise<T> {
  // Deno 2.9 runs asynchronous zlib on the main thread and calls back by `nextTick`, so one job would follow another with
  // no I/O in between. An immediate does not let I/O in there, and a timer does.
  if (IS_DENO) await new Promise<void>((resolve) => setTimeout(resolve, 0));
  if (signal.aborted) throw ABORTED;
  return job();
}

/** Resolves when the caller has a slot, to the function that frees that slot. */
export function acquireThread(size: JobSize, signal: Signal): Promise<() => void> {
  return new Promise((resolve, reject) => {
    onThread(() => new Promise<void>((release) => resolve(release)), size, signal).catch(reject);
  });
}

export function waitingForThread(): number {
  return queues.short.length + queues.shortOnAnyThread.length + queues.long.length + queues.slow.length;
}

function dispatch(): void {
  // A busy pool is probed even while we have no work, or the next page would go by a result that is long out of date.
  if (waitingForThread() + runningJobs() === 0 && !isPoolBusy()) return;
  // This goes first, so that it does not wait behind the jobs that start now.
  probePool(workInLibuvQueue, onProbeChange);
  for (let job = takeNext(); job; job = takeNext()) start(job);
  if (!isWaitingForMainThread && needsMainThread()) {
    isWaitingForMainThread = true;
    whenThereIsTime(runOnMainThread);
  }
}

function onProbeChange(): void {
  // A full pool may not call back for seconds. A delay that was recorded only then would raise the budget long after it.
  if (runningJobs() > 0) recordLoopDelay();
  dispatch();
}

function start(job: QueuedJob): void {
  const { kind, work } = job;
  const queuedWork = runningJobs() >= poolSize - 1 ? work : 0;
  if (runningJobs() === 0) startMeasuringLoopDelay();
  running[kind] += 1;
  runningWork[kind] += work;
  workInLibuvQueue += queuedWork;
  job.signal.removeListener(job.drop);
  void job.start().then(() => {
    // The promise callbacks that follow send the job's output. The next tick comes when all of them have run.
    startOwnWork();
    nextTick(endOwnWork);
    running[kind] -= 1;
    runningWork[kind] -= work;
    workInLibuvQueue -= queuedWork;
    recordLoopDelay();
    dispatch();
  });
}

function needsMainThread(): boolean {
  return queues.shortOnAnyThread.length > 0 && isPoolBusy();
}

/** A job stays in its queue until this moment, so a thread that comes free earlier gets it, and none runs twice. */
function runOnMainThread(): void {
  isWaitingForMainThread = false;
  const job = needsMainThread() ? queues.shortOnAnyThread.shift() : undefined;
  job?.signal.removeListener(job.drop);
  job?.runInline();
  dispatch();
}

function runningJobs(): number {
  return running.short + running.long + running.slow;
}

/** How much more work the threads can do in the time by which the application delays our callbacks. */
function extraWork(): number {
  const extraMs = Math.max(0, loopDelayMs() - SHORT_WORK_MS);
  return (extraMs / SHORT_WORK_MS) * SHORT_WORK * Math.min(THREADS, cores);
}

function takeNext(): QueuedJob | undefined {
  return takeShort() ?? takeForFreeThread() ?? takeExtra(queues.long) ?? takeExtra(queues.slow);
}

/**
 * Short jobs may take the thread that long ones leave free, since a process that is short of CPU gets its share by
 * thread. One more may queue in libuv, or several small ones, so that a thread need not wait for the main thread.
 */
function takeShort(): QueuedJob | undefined {
  const [[poolOnly], [anyThread]] = [queues.short, queues.shortOnAnyThread];
  const isAnyThreadNext =
    anyThread && poolHasTimeFor(anyThread.queuedAt) && !(poolOnly && poolOnly.queuedAt < anyThread.queuedAt);
  const queue = isAnyThreadNext ? queues.shortOnAnyThread : queues.short;
  const [job] = queue;
  if (!job) return undefined;
  const hasSlot = running.short === 0 || runningJobs() <= Math.min(THREADS + 1, poolSize);
  return hasSlot || runningWork.short + job.work <= SHORT_WORK + extraWork() ? queue.shift() : undefined;
}

/** Slow jobs get one thread, and more only while no long job waits. If both kinds wait, they alternate. */
function takeForFreeThread(): QueuedJob | undefined {
  if (running.long + running.slow >= THREADS) return undefined;
  const hasLong = queues.long.length > 0;
  const maySlowStart = hasLong ? running.slow === 0 && !wasSlowLast : running.slow < Math.max(1, THREADS - 1);
  const job = (maySlowStart ? queues.slow.shift() : undefined) ?? queues.long.shift();
  if (job) wasSlowLast = job.kind === 'slow';
  return job;
}

/** Long and slow jobs queue in libuv only while the application delays our callbacks. */
function takeExtra(queue: QueuedJob[]): QueuedJob | undefined {
  const [job] = queue;
  return job && runningWork.long + runningWork.slow + job.work <= extraWork() ? queue.shift() : undefined;
}
