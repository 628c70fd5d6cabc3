// Subscribers of one feed soon have the same history, so one result can serve them all.
import { setImmediate } from '../util/timers.js';

export interface CompressedEvent {
  readonly blocks: Buffer;
  /** The history after this event. */
  readonly history: Buffer;
}

interface RecentEvent extends CompressedEvent {
  readonly key: string;
  readonly before: Buffer;
  readonly event: Buffer;
}

/** For feeds that take turns, and for subscribers that joined at different times. */
const MAX_RECENT_EVENTS = 8;

/** Emptied in each turn of the event loop, so nothing is kept beyond its broadcast. */
const recent: RecentEvent[] = [];

export function compressOnce(
  key: string,
  before: Buffer,
  event: Buffer,
  compute: () => CompressedEvent,
): CompressedEvent {
  const known = recent.findLast(
    (step) =>
      step.key === key && step.event.equals(event) && (step.before === before || step.before.equals(before)),
  );
  if (known) return known;
  const { blocks, history } = compute();
  const step = { key, before, event: Buffer.from(event), blocks, history };
  if (recent.length === 0) setImmediate(() => recent.splice(0));
  if (recent.push(step) > MAX_RECENT_EVENTS) recent.shift();
  return step;
}
