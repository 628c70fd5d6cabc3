// The CommonJS entry: `require('mod-deflate')` is `deflate`, with the named exports as properties.
import type * as codings from './codecs/codings.js';
import type * as channel from './deflate/channel.js';
import type * as notes from './deflate/notes.js';
import type * as dictionary from './dictionary/options.js';
import type * as errors from './inflate/errors.js';
import type * as limits from './inflate/limits.js';
import { deflate, type DeflateOptions as Options, shouldCompress } from './node/deflate.js';
import { appendVary, type AppendVaryOptions as VaryOptions } from './node/env/append-vary.js';
import { getEnv } from './node/env/get-env.js';
import { browserMatch, setEnv, setEnvIf } from './node/env/set-env.js';
import { inflateRequest, type InflateNotes as RequestNotes } from './node/inflate-request.js';
import { inflateResponse, type InflateResponseOptions as ResponseOptions } from './node/inflate-response.js';
import type * as http from './node/types.js';

const callable = Object.assign(deflate, { filter: shouldCompress });

const entry = Object.assign(callable, {
  default: callable,
  deflate: callable,
  getEnv,
  setEnv,
  setEnvIf,
  browserMatch,
  appendVary,
  inflateRequest,
  inflateResponse,
});

declare namespace entry {
  export type AppendVaryOptions = VaryOptions;
  export type Coding = codings.Coding;
  export type DeflateNotes = notes.DeflateNotes;
  export type DeflateOptions = Options;
  export type DictionaryOptions = dictionary.DictionaryOptions;
  export type InflateError = errors.InflateError;
  export type InflateNotes = RequestNotes;
  export type InflateOptions = limits.InflateOptions;
  export type InflateResponseOptions = ResponseOptions;
  export type Middleware = http.Middleware;
  export type ResponseMessage = channel.ResponseMessage;
  export type SkipReason = notes.SkipReason;
}

declare global {
  namespace Express {
    interface Locals {
      /** Left by `deflate()`, by the time the response finishes. */
      deflate: notes.DeflateNotes;
    }
  }
}

export = entry;
