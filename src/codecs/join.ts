// Joins the output of a body that was compressed in slices.
import { onMainThread } from '../scheduling/main-thread.js';
import type { Signal } from '../util/signal.js';

const MAX_JOINED_AT_ONCE = 1024 * 1024;

/** Concatenates `parts`, over several turns if they are megabytes. */
export async function joinInTurns(parts: readonly Buffer[], signal: Signal): Promise<Buffer> {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length <= MAX_JOINED_AT_ONCE) return Buffer.concat(parts, length);
  const joined = Buffer.allocUnsafe(length);
  let at = 0;
  for (const part of parts) at += await onMainThread(() => part.copy(joined, at), signal);
  return joined;
}
