// A dictionary's `serveAt` is a route, so that it gets the application's hooks like any other.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Settings } from '../deflate/settings.js';
import type { DictionaryResponse } from '../dictionary/offer.js';
import { filterOf, mountDeflate } from '../node/deflate.js';

const IS_DICTIONARY = Symbol('mod-deflate dictionary');

/** For each root context. Several of its children may have the same dictionary. */
const servedPaths = new WeakMap<object, Set<string>>();

export function serveDictionaries(app: FastifyInstance, settings: Settings): void {
  const root = rootOf(app);
  const paths = servedPaths.get(root) ?? new Set<string>();
  servedPaths.set(root, paths);
  for (const { served } of settings.rules) {
    if (!served || paths.has(served.path)) continue;
    paths.add(served.path);
    // The router takes a decoded path, in which a single colon would start a parameter.
    const path = decodeURI(served.path).replaceAll(':', '::');
    const context = contextFor(path, app);
    // This keeps the route out of the document of @fastify/swagger.
    const schema: object = { hide: true };
    context.route({
      method: ['GET', 'HEAD'],
      url: path.slice(prefixOf(context).length),
      config: { deflate: true, [IS_DICTIONARY]: true },
      schema,
      handler(request, reply) {
        const answer = mountDeflate(request.raw, reply.raw, settings).filter.dictionaryResponse();
        if (answer) send(answer, reply);
        else reply.callNotFound();
      },
    });
  }
}

/**
 * Answers a request for a dictionary that has missed its route, and returns whether it did. `rewriteUrl` may have changed the
 * path, and the dictionary of a route's own options has none.
 */
export function answerIfUnrouted(request: FastifyRequest, reply: FastifyReply): boolean {
  const answer = filterOf(reply.raw)?.dictionaryResponse();
  if (!answer || IS_DICTIONARY in request.routeOptions.config) return false;
  send(answer, reply);
  return true;
}

function send({ status, headers, body }: DictionaryResponse, reply: FastifyReply): void {
  reply.code(status).headers(headers).send(body);
}

function rootOf(context: FastifyInstance): FastifyInstance {
  const outer: FastifyInstance = Object.getPrototypeOf(context);
  return outer.server ? rootOf(outer) : context;
}

/** The path is from the root of the site, so it may lie outside a prefix. A context inherits from the one around it. */
function contextFor(path: string, context: FastifyInstance): FastifyInstance {
  return path.startsWith(`${prefixOf(context)}/`)
    ? context
    : contextFor(path, Object.getPrototypeOf(context));
}

function prefixOf({ prefix }: FastifyInstance): string {
  return prefix.replace(/\/$/, '');
}
