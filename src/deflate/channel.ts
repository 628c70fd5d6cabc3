// The diagnostics channel on which the final notes of each response are published.
import { channel } from 'node:diagnostics_channel';
import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import type { DeflateNotes } from './notes.js';

/** A message on the diagnostics channel `mod-deflate:response`. */
export interface ResponseMessage {
  /** Node's request, or in the Fetch entry the Request that the first `deflate()` got. */
  request: IncomingMessage | Http2ServerRequest | Request;
  notes: DeflateNotes;
}

const responses = channel('mod-deflate:response');

/** Returns a function that publishes the notes on its first call, or undefined if nobody would hear of them. */
export function notesPublisher(
  request: ResponseMessage['request'],
  filter: { readonly notes: DeflateNotes },
): (() => void) | undefined {
  if (!responses.hasSubscribers) return undefined;
  let hasPublished = false;
  return () => {
    if (hasPublished) return;
    hasPublished = true;
    responses.publish({ request, notes: filter.notes } satisfies ResponseMessage);
  };
}
