// Finds the options of the route that a request has reached.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify';
import { asError, warnOnce } from '../util/errors.js';
import { type CompressOptions, type Resolved, type RouteConfig, resolveRoute } from './options.js';

export const OPTIONS = Symbol('mod-deflate options');
const ROUTES = Symbol('mod-deflate routes');

/** `path` is the URL as it was declared. A request names its route by that, even if a hook has changed `url`. */
type Route = RouteOptions & CompressOptions & { path: string };

/** A child context inherits from its parent, so it finds the options of the nearest registration. */
export type Context = FastifyInstance & { [OPTIONS]?: Resolved; [ROUTES]?: Map<string, Route[]> };

/**
 * A request cannot see the route options of @fastify/compress, so this keeps each route by its path. They are read only at
 * the first request, since a later hook may still set them. The route itself is never edited: hooks may test whether it
 * has a `config`.
 */
export function recordRoutes(context: Context): void {
  if (context[ROUTES]) return;
  const routes = new Map<string, Route[]>();
  context[ROUTES] = routes;
  context.addHook('onRoute', (route) => {
    routes.set(route.path, (routes.get(route.path) ?? []).concat(route));
  });
}

/** The plugin's `onRoute` hook, which makes a bad option fail at start-up. */
export function checkRoute(this: Context, route: Route): void {
  try {
    if (this[OPTIONS]) resolveRoute(withCompressOptions(route.config ?? {}, [route]), this[OPTIONS]);
  } catch (cause) {
    throw new TypeError(`${asError(cause).message} (in the route ${route.method} ${route.url})`, { cause });
  }
}

/** Of routes that differ only in their constraints, a request cannot tell which it has reached. So any one's no counts. */
function withCompressOptions(
  config: RouteConfig & CompressOptions,
  routes: readonly Route[],
): RouteConfig & CompressOptions {
  const optionNamed = (name: keyof CompressOptions): unknown =>
    routes.some((route) => route[name] === false) ? false : (routes[0]?.[name] ?? config[name]);
  return { ...config, compress: optionNamed('compress'), decompress: optionNamed('decompress') };
}

function routesOf({ server, routeOptions }: FastifyRequest): Route[] {
  const context: Context = server;
  const { method, url } = routeOptions.config;
  const at = (path: string): Route[] =>
    (context[ROUTES]?.get(path) ?? []).filter((route) => String(route.method) === String(method));
  // The index of a prefix has a second URL, with a slash. No hook runs for it, but it becomes the route's `path`.
  return [...at(url), ...at(url.slice(0, -1)).filter(({ path }) => path === url)];
}

const optionsByConfig = new WeakMap<object, Resolved>();

/** Returns undefined outside the contexts of the plugin. `onRoute` misses 404s, so the config is read here. */
export function optionsOf(request: FastifyRequest): Resolved | undefined {
  const context: Context = request.server;
  const inherited = context[OPTIONS];
  if (!inherited) return undefined;
  const { config } = request.routeOptions;
  let options = optionsByConfig.get(config);
  if (!options) {
    const routes = request.is404 ? [] : routesOf(request);
    const isSeen = routes.length > 0 || request.is404;
    if (!isSeen) warnOfUnseenRoute();
    options = resolveRoute(
      isSeen ? withCompressOptions(config, routes) : { ...config, compress: false },
      inherited,
    );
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
