// Subscribers of one feed soon have the same history, so one result can serve them all.
import { setImmediate } from '../util/timers.js';

export interface Step {
  readonly blocks: Buffer;
  /** The history after this event. */
  readonly history: Buffer;
}

interface Remembered extends Step {
  readonly key: string;
  readonly before: Buffer;
  readonly event: Buffer;
}

/** For feeds that take turns, and for subscribers that joined at different times. */
const MOST_REMEMBERED = 8;

/** Emptied in each turn of the event loop, so nothing is kept beyond its broadcast. */
const recent: Remembered[] = [];

export function stepOnce(key: string, before: Buffer, event: Buffer, compute: () => Step): Step {
  const known = recent.findLast(
    (step) =>
      step.key === key && step.event.equals(event) && (step.before === before || step.before.equals(before)),
  );
  if (known) return known;
  const { blocks, history } = compute();
  const step = { key, before, event: Buffer.from(event), blocks, history };
  if (recent.length === 0) setImmediate(() => recent.splice(0));
  if (recent.push(step) > MOST_REMEMBERED) recent.shift();
  return step;
}
