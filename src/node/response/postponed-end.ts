// Middleware below us may postpone the `end` that we call, as express-session does while it saves. Until then Node has seen
// no `end`, so it would accept a late write by the handler, and send those plain bytes after our output. Such a call is
// refused as a write after the end, with the exceptions in this file.
import { isUint8Array } from 'node:util/types';
import { cutConnection } from '../protocol.js';
import { closedError } from './errors.js';
import { End, type ResponseWriter } from './writer.js';

function isPostponed({ endState, passesThrough, res }: ResponseWriter): boolean {
  return endState >= End.Passed && !passesThrough && !res.writableEnded;
}

/**
 * Whether `chunk` may be from that middleware, and must go to the method below. It is either nothing, or the middleware's
 * own version of a body that we have inflated. Pass '' for an `end` without a chunk.
 */
export function isPartOfPostponedEnd(writer: ResponseWriter, chunk: unknown): boolean {
  if (!isPostponed(writer)) return false;
  const isEmpty = chunk === '' || (isUint8Array(chunk) && chunk.length === 0);
  return isEmpty || (writer.filter.hasPlainOutput === true && writer.downstream.hasForeignWriteHook);
}

/**
 * Call for each chunk that is refused. A buffer is probably the handler's. But middleware that wraps `write` may have kept
 * our output and be sending it now, and then the body must not look complete without it.
 */
export function cutIfOutputMayBeLost(writer: ResponseWriter, chunk: unknown): void {
  const { res, downstream } = writer;
  if (isPostponed(writer) && isUint8Array(chunk) && downstream.hasForeignWriteHook)
    cutConnection(res, closedError(res));
}
