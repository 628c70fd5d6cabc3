// Limits how long compression keeps the main thread from I/O. A turn is one iteration of the event loop.
import { performance } from 'node:perf_hooks';
import { ABORTED, type Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';

/** After this much work, the main thread gets back to I/O. */
const TURN_MS = 2;
/** Each result is also written to a socket, so even the quickest job counts for this much. */
const MIN_JOB_MS = 0.02;

/**
 * A handler that writes in a tight loop also has to wait once the turn has taken this long, whatever the time was spent
 * on.
 */
const MAX_TURN_MS = 4;

const MAX_JOINED_AT_ONCE = 1024 * 1024;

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
    spentMs += Math.max(MIN_JOB_MS, performance.now() - start);
  }
}

/** Runs `work` in this turn if there is time, and else in the first that has some. */
export function onMainThread<T>(work: () => T, signal: Signal): T | Promise<T> {
  if (hasTimeInTurn() && (spentMs === 0 || performance.now() - firstJobAt < MAX_TURN_MS))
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

/** Concatenates `parts`, over several turns if they are megabytes. */
export async function joinInTurns(parts: readonly Buffer[], signal: Signal): Promise<Buffer> {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length <= MAX_JOINED_AT_ONCE) return Buffer.concat(parts, length);
  const joined = Buffer.allocUnsafe(length);
  let at = 0;
  for (const part of parts) at += await onMainThread(() => part.copy(joined, at), signal);
  return joined;
}

export function waitingForMainThread(): number {
  return waitingForTurn.length;
}

function startTurn(): void {
  spentMs = 0;
  while (spentMs < TURN_MS && waitingForTurn.length > 0) waitingForTurn.shift()?.();
}
