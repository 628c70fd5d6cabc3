// A clock for telling a slow source from a busy process.
import { performance } from 'node:perf_hooks';

/** Bun 1.5 and Deno 2.9 report no idle time (oven-sh/bun#34068, denoland/deno#35150), so there all time counts. */
function eventLoopIdleMs(): number {
  return performance.eventLoopUtilization().idle || performance.now();
}

let excludedMs = 0;
let pausedAt: number | undefined;

/**
 * Counts the milliseconds in which the process had nothing to do: the event loop was idle, and no job of ours was on
 * a thread. A source that is late by this clock is slow itself, and is not just waiting behind other work.
 */
export const idleClock = {
  now: (): number => (pausedAt ?? eventLoopIdleMs()) - excludedMs,
  pause(): void {
    pausedAt = eventLoopIdleMs();
  },
  resume(): void {
    if (pausedAt !== undefined) excludedMs += eventLoopIdleMs() - pausedAt;
    pausedAt = undefined;
  },
};
