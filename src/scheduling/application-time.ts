// Measures how long the application keeps the event loop busy. Nothing else may raise a budget of ours: if our own work
// did, a process that is short of CPU would answer by taking more of it.
import { performance } from 'node:perf_hooks';

/** The ceiling of every budget. A longer delay may be a frozen machine, and counts for no more than this. */
const MAX_DELAY_MS = 100;

let ownMs = 0;
let ownWorkStartedAt = 0;
let ownWorkDepth = 0;

/** The time until the matching `endOwnWork` is not the application's. These calls may be nested. */
export function startOwnWork(): void {
  if (ownWorkDepth === 0) ownWorkStartedAt = performance.now();
  ownWorkDepth += 1;
}

export function endOwnWork(): void {
  ownWorkDepth -= 1;
  if (ownWorkDepth === 0) ownMs += performance.now() - ownWorkStartedAt;
}

export function asOwnWork<T>(work: () => T): T {
  startOwnWork();
  try {
    return work();
  } finally {
    endOwnWork();
  }
}

/** A clock that stands still while the event loop is idle, and during our own work. */
function applicationClock(): number {
  const now = ownWorkDepth > 0 ? ownWorkStartedAt : performance.now();
  return now - performance.eventLoopUtilization().idle - ownMs;
}

export class ApplicationStopwatch {
  private startedAt = 0;

  /** Starts again, and returns the application's time since the last start, up to the ceiling. */
  restart(): number {
    const before = this.startedAt;
    this.startedAt = applicationClock();
    return Math.min(MAX_DELAY_MS, this.startedAt - before);
  }
}
