// A dictionary's `serveAt` is a route, so that it gets the application's hooks like any other.
import type { FastifyInstance } from 'fastify';
import type { Settings } from '../deflate/settings.js';
import { mountDeflate } from '../node/deflate.js';

/** For each application. Several of its contexts may have the same dictionary. */
const servedPaths = new WeakMap<object, Set<string>>();

export function serveDictionaries(app: FastifyInstance, settings: Settings): void {
  const paths = servedPaths.get(app.server) ?? new Set<string>();
  servedPaths.set(app.server, paths);
  for (const { served } of settings.rules) {
    if (!served || paths.has(served.path)) continue;
    paths.add(served.path);
    // The router takes a decoded path, in which a single colon would start a parameter.
    const path = decodeURI(served.path).replaceAll(':', '::');
    const context = contextFor(path, app);
    context.route({
      method: ['GET', 'HEAD'],
      url: path.slice(prefixOf(context).length),
      config: { deflate: true },
      handler(request, reply) {
        const answer = mountDeflate(request.raw, reply.raw, settings).filter.dictionaryResponse();
        if (answer) reply.code(answer.status).headers(answer.headers).send(answer.body);
        else reply.callNotFound();
      },
    });
  }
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
