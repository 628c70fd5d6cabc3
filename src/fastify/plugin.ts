// Mounts the Node middleware on the raw request and reply of each route, with that route's options.
import { subscribe } from 'node:diagnostics_channel';
import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction } from 'fastify';
import type { LateOptions } from '../deflate/filter.js';
import type { DeflateNotes } from '../deflate/notes.js';
import { OFF } from '../deflate/settings.js';
import { BYTE_FIELDS } from '../http/content.js';
import { addVary } from '../http/headers.js';
import { mountDeflate } from '../node/deflate.js';
import { NodeExchange } from '../node/exchange.js';
import { inflateRequestWith } from '../node/inflate-request.js';
import { inflateResponseIf } from '../node/inflate-response.js';
import type { Request, Response } from '../node/types.js';
import { answerIfUnrouted, serveDictionaries } from './dictionaries.js';
import {
  type PluginOptions,
  type Resolved,
  type RouteConfig,
  resolvePlugin,
  resolveRoute,
} from './options.js';
import { type Context, checkRoute, OPTIONS, optionsOf, recordRoutes } from './routes.js';

declare module 'fastify' {
  interface FastifyContextConfig extends RouteConfig {}
}

const MOUNTED = Symbol('mod-deflate mounted');

interface Mounted {
  readonly options: Resolved;
  readonly res: Response & { locals?: { deflate?: DeflateNotes } };
}

type MountedRequest = { raw: Request; [MOUNTED]?: Mounted };

// Fastify publishes each instance before it has a route or a hook. Ours is then the first, so no other hook sees an
// ETag suffix, and what one answers is compressed. It does nothing unless the plugin is registered.
subscribe('fastify.initialization', (message) => {
  const { fastify }: { fastify: FastifyInstance } = Object(message);
  // Without this, a route that is declared before the plugin has loaded would pass unseen.
  recordRoutes(fastify);
  fastify.addHook('onRequest', (request, reply, done) => {
    mount(request, reply);
    done();
  });
});

/**
 * Compresses the responses of the context that registers it, with its children and its 404s.
 * @example await app.register(deflate, { level: 6 });
 */
export async function deflate(app: FastifyInstance, options: PluginOptions): Promise<void> {
  const context: Context = app;
  const outer = context[OPTIONS];
  context[OPTIONS] = resolvePlugin(options, outer);
  recordRoutes(context);
  // The hooks of the outer registration run here too, and will find these options.
  if (!outer) app.addHook('onRoute', checkRoute).addHook('onRequest', onRequest);
  serveDictionaries(app, context[OPTIONS].settings);
}

export function notesOf(request: { raw: Request }): DeflateNotes | undefined {
  const mounted: MountedRequest = request;
  return mounted[MOUNTED]?.res.locals?.deflate;
}

/** A second call puts the route's options over those of any `deflate()` in a hook between the two. */
function mount(request: FastifyRequest & MountedRequest, reply: FastifyReply): Resolved | undefined {
  const options = request[MOUNTED]?.options ?? optionsOf(request);
  if (!options) return undefined;
  const { filter } = mountDeflate(request.raw, reply.raw, options.settings);
  if (request[MOUNTED]) return options;
  request[MOUNTED] = { options, res: reply.raw };
  const hadRoute = !request.is404;
  filter.beforeDecision(
    () => followNoCompression(request, reply) ?? (hadRoute ? followNotFound(request, options) : undefined),
  );
  if (options.inflateResponse)
    inflateResponseIf(() => true, options.inflateResponse)(request.raw, reply.raw, () => {});
  return options;
}

/** @fastify/compress has this opt-out, which a client or a hook may set. */
function followNoCompression(request: FastifyRequest, reply: FastifyReply): LateOptions | undefined {
  if (request.headers['x-no-compression'] === undefined) return undefined;
  // Otherwise one client could put the plain copy into a shared cache for everyone.
  addVary(new NodeExchange(request.raw, reply.raw), 'X-No-Compression');
  return { settings: OFF };
}

/** `reply.callNotFound()` moves a request to the 404 handler, which has its own config, and runs no `onRequest` hook. */
function followNotFound(request: FastifyRequest, options: Resolved): LateOptions | undefined {
  return request.is404 ? resolveRoute(request.routeOptions.config, options) : undefined;
}

/** Uploads wait for the plugin's own place among the hooks, so that earlier ones can refuse a client first. */
function onRequest(request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void {
  const options = mount(request, reply);
  if (answerIfUnrouted(request, reply)) return;
  if (!options?.inflateRequest) done();
  else {
    inflateRequestWith(options.inflateRequest)(request.raw, reply.raw, (error?: Error) => {
      dropCopiedHeaders(request);
      done(error);
    });
  }
}

/** A hook that assigns `request.headers` has made a copy, which still describes the encoded body. */
function dropCopiedHeaders(request: FastifyRequest): void {
  const { headers, raw } = request;
  if (headers['content-encoding'] === undefined || raw.headers['content-encoding'] !== undefined) return;
  for (const name of ['content-encoding', ...BYTE_FIELDS]) delete headers[name];
  request.headers = headers;
}
