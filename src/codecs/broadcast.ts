// When a server sends one event to many subscribers, they soon all have the same history (the recent input that deflate
// refers to). The event is then compressed once for all of them.
import { setImmediate } from '../util/timers.js';

interface CompressedEvent {
  readonly blocks: Buffer;
  /** The history after this event. */
  readonly history: Buffer;
}

interface RecentEvent extends CompressedEvent {
  readonly key: string;
  readonly before: Buffer;
  readonly event: Buffer;
}

/**
 * Several are kept, since a server may interleave feeds, and subscribers that joined at different times have different
 * histories.
 */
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
