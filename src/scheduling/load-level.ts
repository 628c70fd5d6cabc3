// How far behind the process is, for `adaptive`. It is judged as responses begin, so it needs no timer.
import { type EventLoopUtilization, performance } from 'node:perf_hooks';
import { waitingForMainThread } from './main-thread.js';
import { waitingForThread } from './thread-pool.js';

/** 0 at rest. */
export type LoadLevel = number;
const MAX_LOAD_LEVEL = 2;

const PERIOD_MS = 100;
const SATURATED = 0.9;
const CALM = 0.7;
/** A burst that queues this many jobs does not wait for the end of a period. */
const DEEP_QUEUE = 16;

interface Period {
  readonly start: number;
  readonly loop: EventLoopUtilization;
  responses: number;
  behindOthers: number;
}

let loadLevel = 0;
let period: Period | undefined;

export function currentLoadLevel(): LoadLevel {
  const now = performance.now();
  const waiting = waitingForMainThread() + waitingForThread();
  if (period && now - period.start >= PERIOD_MS) {
    loadLevel = Math.max(0, Math.min(MAX_LOAD_LEVEL, loadLevel + stepAfter(period, now)));
    period = undefined;
  }
  period ??= { start: now, loop: performance.eventLoopUtilization(), responses: 0, behindOthers: 0 };
  period.responses += 1;
  if (waiting > 0) period.behindOthers += 1;
  return waiting >= DEEP_QUEUE ? MAX_LOAD_LEVEL : loadLevel;
}

/** One step down at a time. A long calm takes all the steps back at once. */
function stepAfter({ start, loop, responses, behindOthers }: Period, now: number): number {
  const periods = Math.floor((now - start) / PERIOD_MS);
  const { utilization } = performance.eventLoopUtilization(loop);
  if (utilization > SATURATED || (periods === 1 && behindOthers * 2 > responses)) return 1;
  return utilization > CALM ? 0 : -periods;
}
