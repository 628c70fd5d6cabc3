// Finds the options of the route that a request has reached.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { asError, warnOnce } from '../util/errors.js';
import { type CompressOptions, type Resolved, type RouteConfig, resolveRoute } from './options.js';

export const OPTIONS = Symbol('mod-deflate options');
const ROUTE = Symbol('mod-deflate route');

/** A child context inherits from its parent, so it finds the options of the nearest registration. */
export type Context = FastifyInstance & { [OPTIONS]?: Resolved };

type LinkedConfig = RouteConfig & CompressOptions & { [ROUTE]?: CompressOptions };

/**
 * An `onRoute` hook. A request cannot see the route options of @fastify/compress, but it can see the route's `config`.
 * They are linked and not copied, since a later hook may still set them. The link also survives a hook that replaces `config`.
 */
export function linkRoute(route: RouteOptions & CompressOptions): void {
  let config: LinkedConfig | undefined = route.config;
  Object.defineProperty(route, 'config', {
    configurable: true,
    enumerable: true,
    get() {
      // Routes may share one object, so the link goes on a copy.
      if (config?.[ROUTE] !== route) config = { ...config, [ROUTE]: route };
      return config;
    },
    set(given) {
      config = given;
    },
  });
}

/** The plugin's `onRoute` hook, which makes a bad option fail at start-up. */
export function checkRoute(this: Context, route: RouteOptions): void {
  linkRoute(route);
  try {
    if (this[OPTIONS]) resolveRoute(withCompressOptions(route.config ?? {}), this[OPTIONS]);
  } catch (cause) {
    throw new TypeError(`${asError(cause).message} (in the route ${route.method} ${route.url})`, { cause });
  }
}

function withCompressOptions(config: LinkedConfig): LinkedConfig {
  const { compress = config.compress, decompress = config.decompress } = config[ROUTE] ?? {};
  return { ...config, compress, decompress };
}

const optionsByConfig = new WeakMap<object, Resolved>();

/** Returns undefined outside the contexts of the plugin. `onRoute` misses 404s, so the config is read here. */
export function optionsOf(request: FastifyRequest): Resolved | undefined {
  const context: Context = request.server;
  const inherited = context[OPTIONS];
  if (!inherited) return undefined;
  const config: LinkedConfig = request.routeOptions.config;
  let options = optionsByConfig.get(config);
  if (!options) {
    const isSeen = config[ROUTE] !== undefined || request.is404;
    if (!isSeen) warnOfUnseenRoute();
    options = resolveRoute(isSeen ? withCompressOptions(config) : { ...config, compress: false }, inherited);
    optionsByConfig.set(config, options);
  }
  return options;
}

function warnOfUnseenRoute(): void {
  warnOnce(
    'MOD_DEFLATE_UNSEEN_ROUTE',
    "a route that was declared before the plugin loaded may have compress: false, so it stays plain; import 'mod-deflate/fastify' before you call Fastify(), or await register before you declare routes",
  );
}
