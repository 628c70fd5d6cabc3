// The diagnostics channel on which the final notes of each response are published.
import { channel } from 'node:diagnostics_channel';
import type { DeflateFilter } from './filter.js';

const responses = channel('mod-deflate:response');

/** Returns a function that publishes the notes on its first call, or undefined if nobody would hear of them. */
export function notesPublisher(request: object, filter: DeflateFilter): (() => void) | undefined {
  if (!responses.hasSubscribers) return undefined;
  let hasPublished = false;
  return () => {
    if (hasPublished) return;
    hasPublished = true;
    responses.publish({ request, notes: filter.notes });
  };
}
