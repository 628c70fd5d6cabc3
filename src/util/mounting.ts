// Recognises the usual mistakes in mounting middleware, by the first argument that a framework passes to it.

const HOSTS = {
  node: { name: "Node's req and res, as in Express", advice: "import it from 'mod-deflate'" },
  koa: { name: 'a Koa context', advice: "import it from 'mod-deflate/koa'" },
  fetch: { name: 'a Fetch Request', advice: "import it from 'mod-deflate/fetch'" },
  hono: {
    name: 'a Hono context',
    advice: "import it from 'mod-deflate/fetch', and pass it c.req.raw as docs/fetch.md shows",
  },
  fastify: { name: 'a Fastify request', advice: "import it from 'mod-deflate/fastify'" },
  hapi: {
    name: 'a hapi request',
    advice: "import it from 'mod-deflate', and pass it the raw request and response as docs/hosts.md shows",
  },
};

type Host = keyof typeof HOSTS;

/** The properties by which the hosts' objects are told apart. */
interface Probe {
  httpVersion?: unknown;
  originalUrl?: unknown;
  [Symbol.toStringTag]?: unknown;
  req?: Probe;
  raw?: Probe;
}

const isFromNode = (probe: Probe | undefined): boolean => Boolean(probe?.httpVersion);
const isFromFetch = (probe: Probe | undefined): boolean => probe?.[Symbol.toStringTag] === 'Request';

/** Returns undefined for anything that is not surely a request or a context. */
function hostOf(value: unknown): Host | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const probe: Probe = value;
  if (isFromNode(probe)) return 'node';
  if (isFromFetch(probe)) return 'fetch';
  if (isFromFetch(probe.req?.raw ?? probe.raw)) return 'hono';
  if (isFromNode(probe.raw)) return 'fastify';
  if (isFromNode(probe.raw?.req)) return 'hapi';
  return isFromNode(probe.req) && probe.originalUrl ? 'koa' : undefined;
}

/** Throws if a factory got a request as its argument, which means that it was mounted without being called. */
export function assertFactoryCalled(argument: unknown, example = 'deflate'): void {
  if (typeof argument === 'object' && argument !== null && 'addHook' in argument && 'register' in argument)
    throw new TypeError(`mod-deflate: got a Fastify instance in place of options; ${HOSTS.fastify.advice}`);
  if (!hostOf(argument)) return;
  throw new TypeError(
    `mod-deflate: got a request in place of options; call the factory, as in app.use(${example}()), not app.use(${example})`,
  );
}

/** Throws if `request` belongs to a host that another entry is for. An unknown object passes. */
export function assertHost(request: unknown, expected: Host): void {
  const host = hostOf(request);
  if (host === undefined || host === expected) return;
  const { name, advice } = HOSTS[host];
  throw new TypeError(`mod-deflate: this entry is for ${HOSTS[expected].name}, but got ${name}; ${advice}`);
}
