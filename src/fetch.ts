// For hosts that hand over a Request and take a Response: Hono, Bun.serve, Deno.serve and their like.

// This import comes first, so that an unsupported runtime is refused before another module fails on it.
import './util/runtime.js';
import type * as codings from './codecs/codings.js';
import type * as channel from './deflate/channel.js';
import type * as notes from './deflate/notes.js';
import type * as dictionary from './dictionary/options.js';
import type * as host from './fetch/deflate.js';
import { deflate } from './fetch/deflate.js';
import { flagsOf } from './fetch/flags.js';
import { inflateRequest } from './fetch/inflate-request.js';
import { stateOf } from './fetch/request-state.js';
import type * as errors from './inflate/errors.js';
import type * as limits from './inflate/limits.js';

/**
 * The request's flags, like Apache's environment variables. They are read when `next` has answered.
 * @example getEnv(request).set('no-gzip', '1');
 */
function getEnv(request: Request): Map<string, string> {
  return flagsOf(stateOf(request).request);
}

/** What was done with the response, once there is one. The figures of a stream grow as it is read. */
function getNotes(request: Request): entry.DeflateNotes | undefined {
  return stateOf(request).notes;
}

const entry = Object.assign(deflate, { default: deflate, deflate, getEnv, getNotes, inflateRequest });

declare namespace entry {
  export type Coding = codings.Coding;
  export type DeflateNotes = notes.DeflateNotes;
  export type DeflateOptions = host.DeflateOptions;
  export type DictionaryOptions = dictionary.DictionaryOptions;
  export type InflateError = errors.InflateError;
  export type InflateOptions = limits.InflateOptions;
  export type Middleware = host.Middleware;
  export type ResponseMessage = channel.ResponseMessage;
  export type SkipReason = notes.SkipReason;
}

export = entry;
