// The Fastify entry: the plugin, and the rule helpers of the main entry as `onRequest` hooks.
import type * as notes from './deflate/notes.js';
import type * as options from './fastify/options.js';
import { deflate, notesOf } from './fastify/plugin.js';
import main from './index.js';
import type { Middleware, Request, Response } from './node/types.js';
import { assertHost } from './util/mounting.js';

function asHook<Args extends unknown[]>(factory: (...args: Args) => Middleware) {
  return (...args: Args): entry.Hook => {
    const middleware = factory(...args);
    return (request, reply, done) => {
      assertHost(request, 'fastify');
      middleware(request.raw, reply.raw, done);
    };
  };
}

/**
 * The request's flags, like Apache's environment variables. Takes Fastify's request or its `raw`.
 * @example getEnv(request).set('no-gzip', '1');
 */
function getEnv(request: { raw: Request } | Request): Map<string, string> {
  return main.getEnv('rawHeaders' in request ? request : request.raw);
}

/** What was done with the response. The notes are final in an `onResponse` hook. */
function getNotes(request: { raw: Request }): entry.DeflateNotes | undefined {
  return notesOf(request);
}

// These are what `fastify-plugin` would set. The first makes the hooks apply to the context that registers the plugin.
Object.assign(deflate, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'mod-deflate',
  [Symbol.for('plugin-meta')]: { name: 'mod-deflate', fastify: '>=4.23.0' },
});

const plugin = Object.assign(deflate, { filter: main.filter });

const entry = Object.assign(plugin, {
  default: plugin,
  deflate: plugin,
  getEnv,
  getNotes,
  setEnv: asHook(main.setEnv),
  setEnvIf: asHook(main.setEnvIf),
  browserMatch: asHook(main.browserMatch),
  appendVary: asHook(main.appendVary),
});

declare namespace entry {
  export type Hook = (
    request: { raw: Request },
    reply: { raw: Response },
    done: (error?: Error) => void,
  ) => void;

  export type AppendVaryOptions = main.AppendVaryOptions;
  export type Coding = main.Coding;
  export type DeflateNotes = notes.DeflateNotes;
  export type DeflateOptions = main.DeflateOptions;
  export type DictionaryOptions = main.DictionaryOptions;
  export type InflateError = main.InflateError;
  export type InflateOptions = main.InflateOptions;
  export type InflateResponseOptions = main.InflateResponseOptions;
  export type PluginOptions = options.PluginOptions;
  export type ResponseMessage = main.ResponseMessage;
  export type SkipReason = main.SkipReason;
}

export = entry;
