// How far behind the process is, for the option `adaptive`. It is updated as responses begin, so it needs no timer.
import { type EventLoopUtilization, performance } from 'node:perf_hooks';
import { waitingForMainThread } from './main-thread.js';
import { waitingForThread } from './thread-pool.js';

/** 0 at rest, 1 when the process is behind, and 2 when it stays behind. */
export type LoadLevel = number;
const MAX_LOAD_LEVEL = 2;

const PERIOD_MS = 100;
const SATURATED = 0.9;
const CALM = 0.7;
/** With this many jobs waiting, the highest load level applies at once. */
const DEEP_QUEUE = 16;

/** A period this long says nothing of the present: the process has had no responses, or was paused. */
const STALE_MS = 5 * PERIOD_MS;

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

/** Returns the change in load level. It rises by one at most, and falls by one for each calm period that has passed. */
function stepAfter({ start, loop, responses, behindOthers }: Period, now: number): number {
  if (now - start >= STALE_MS) return -MAX_LOAD_LEVEL;
  const periods = Math.floor((now - start) / PERIOD_MS);
  const { utilization } = performance.eventLoopUtilization(loop);
  if (utilization > SATURATED || (periods === 1 && behindOthers * 2 > responses)) return 1;
  return utilization > CALM ? 0 : -periods;
}
