// The CommonJS entry: `require('mod-deflate')` is `deflate`, with the named exports as properties.
import type * as codings from './codecs/codings.js';
import type * as notes from './deflate/notes.js';
import type * as dictionary from './dictionary/options.js';
import type * as errors from './inflate/errors.js';
import type * as limits from './inflate/limits.js';
import { deflate, type DeflateOptions as Options, shouldCompress } from './node/deflate.js';
import { appendVary, type AppendVaryOptions as VaryOptions } from './node/env/append-vary.js';
import { getEnv } from './node/env/get-env.js';
import { browserMatch, setEnv, setEnvIf } from './node/env/set-env.js';
import type * as request from './node/inflate-request.js';
import type * as response from './node/inflate-response.js';
import type * as http from './node/types.js';

// The decoders load when one of these is first called, so that a server which only compresses starts sooner.
const inflateRequest: typeof request.inflateRequest = (options) => {
  const loaded: typeof request = require('./node/inflate-request.js');
  return loaded.inflateRequest(options);
};
const inflateResponse: typeof response.inflateResponse = (options) => {
  const loaded: typeof response = require('./node/inflate-response.js');
  return loaded.inflateResponse(options);
};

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
  export type InflateNotes = request.InflateNotes;
  export type InflateOptions = limits.InflateOptions;
  export type Middleware = http.Middleware;
  export type SkipReason = notes.SkipReason;
}

declare global {
  namespace Express {
    interface Locals {
      /** Left by `deflate()`, by the time the response finishes. */
      deflate: notes.FlatNotes;
    }
  }
}

export = entry;
