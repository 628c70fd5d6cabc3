// The CommonJS entry: `require('mod-deflate')` is `deflate`, with the named exports as properties.
import type * as codec from './codecs/codec.js';
import { filter } from './deflate/media-types.js';
import { deflate } from './deflate/middleware.js';
import type * as notes from './deflate/notes.js';
import type * as options from './deflate/options.js';
import { appendVary, type AppendVaryOptions as VaryOptions } from './env/append-vary.js';
import { getEnv } from './env/flags.js';
import { browserMatch, setEnv, setEnvIf } from './env/rules.js';
import type * as http from './http/types.js';
import type * as errors from './inflate/errors.js';
import type * as limits from './inflate/limits.js';
import { inflateRequest, type InflateNotes as Notes } from './inflate/request.js';
import { inflateResponse } from './inflate/response.js';

const callable = Object.assign(deflate, { filter });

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
  export type Coding = codec.Coding;
  export type DeflateNotes = notes.DeflateNotes;
  export type DeflateOptions = options.DeflateOptions;
  export type InflateError = errors.InflateError;
  export type InflateNotes = Notes;
  export type InflateOptions = limits.InflateOptions;
  export type Middleware = http.Middleware;
  export type SkipReason = notes.SkipReason;
}

export = entry;
