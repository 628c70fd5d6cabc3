// Mounts the Node middleware on the raw request and reply of each route, with that route's options.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import type { DeflateNotes } from '../deflate/notes.js';
import { deflateWith } from '../node/deflate.js';
import { inflateRequestWith } from '../node/inflate-request.js';
import type { Middleware, Request, Response } from '../node/types.js';
import { asError } from '../util/errors.js';
import {
  type CompressOptions,
  type PluginOptions,
  type Resolved,
  type RouteConfig,
  resolvePlugin,
  resolveRoute,
} from './options.js';

declare module 'fastify' {
  interface FastifyContextConfig extends RouteConfig {}
}

const OPTIONS = Symbol('mod-deflate options');
const RESPONSE = Symbol('mod-deflate response');

/** A child context inherits from its parent, so it finds the options of the nearest registration. */
type Context = FastifyInstance & { [OPTIONS]?: Resolved };
type MountedRequest = { raw: Request; [RESPONSE]?: Response & { locals?: { deflate?: DeflateNotes } } };

/**
 * Compresses the responses of the context that registers it, with its children and its 404s.
 * @example await app.register(deflate, { level: 6 });
 */
export async function deflate(app: FastifyInstance, options: PluginOptions): Promise<void> {
  const context: Context = app;
  const outer = context[OPTIONS];
  const own = resolvePlugin(options, outer);
  context[OPTIONS] = own;
  // The hooks of the outer registration run here too, and will find these options.
  if (outer) return;

  const optionsIn = (nearest: Context): Resolved => nearest[OPTIONS] ?? own;
  app.addHook('onRoute', function (route) {
    checkRoute(route, optionsIn(this));
  });

  // `onRoute` misses 404s, and routes that were declared before the plugin loaded. So the config is read here.
  const middlewareByConfig = new WeakMap<object, Middleware>();
  app.addHook('onRequest', (request: FastifyRequest & MountedRequest, reply, done) => {
    const { config } = request.routeOptions;
    let middleware = middlewareByConfig.get(config);
    if (!middleware) {
      middleware = middlewareFor(resolveRoute(config, optionsIn(request.server)));
      middlewareByConfig.set(config, middleware);
    }
    request[RESPONSE] = reply.raw;
    middleware(request.raw, reply.raw, done);
  });
}

/** What was done with the response. The notes are final in an `onResponse` hook. */
export function getNotes(request: { raw: Request }): DeflateNotes | undefined {
  const mounted: MountedRequest = request;
  return mounted[RESPONSE]?.locals?.deflate;
}

/** Makes a bad option fail at start-up, and copies the options of @fastify/compress to where a request can see them. */
function checkRoute(route: RouteOptions & CompressOptions, context: Resolved): void {
  for (const name of ['compress', 'decompress'] as const) {
    if (route[name] !== undefined) route.config = { ...route.config, [name]: route[name] };
  }
  try {
    resolveRoute(route.config ?? {}, context);
  } catch (cause) {
    throw new TypeError(`${asError(cause).message} (in the route ${route.method} ${route.url})`, { cause });
  }
}

function middlewareFor({ settings, limits }: Resolved): Middleware {
  const compress = deflateWith(settings);
  if (!limits) return compress;
  const inflate = inflateRequestWith(limits);
  return (req, res, next) => compress(req, res, (error) => (error ? next(error) : inflate(req, res, next)));
}
