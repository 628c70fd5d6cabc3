// Each contender is a host and a middleware, at gzip level 6 and otherwise at its defaults.
// The first of each host is the one that the others are compared with.
import { createReadStream, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname } from 'node:path';
import { Readable } from 'node:stream';

const level = 6;
const load = async (name) => (await import(name)).default;

let count = 0;
const nextBody = (workload) => workload.body(count++);
const serveStatic = async ({ file }) =>
  (await load('express')).static(dirname(file), { index: basename(file) });

const HOSTS = {
  async 'node:http'(workload, middleware) {
    const files = workload.file && (await serveStatic(workload));
    const handle = (req, res) => {
      if (files) return files(req, res, () => res.destroy());
      res.setHeader('Content-Type', workload.type);
      if (workload.isPrivate) res.setHeader('Cache-Control', 'private');
      res.end(nextBody(workload));
    };
    return createServer(middleware ? (req, res) => middleware(req, res, () => handle(req, res)) : handle);
  },
  async Express(workload, middleware) {
    // Koa and Fastify hash no ETag either.
    const app = (await load('express'))().set('etag', false);
    if (middleware) app.use(middleware);
    if (workload.file) app.use(await serveStatic(workload));
    else app.get('/', (_req, res) => res.type(workload.type).send(nextBody(workload)));
    return createServer(app);
  },
  async Koa({ type, file, ...workload }, middleware) {
    const app = new (await load('koa'))().use(middleware).use((ctx) => {
      ctx.type = type;
      ctx.body = file ? createReadStream(file) : nextBody(workload);
      if (file) ctx.length = statSync(file).size;
    });
    // Koa would log each connection that wrk drops when a round ends.
    app.silent = true;
    return createServer(app.callback());
  },
  async Fastify({ type, file, ...workload }, plugin) {
    const app = (await load('fastify'))();
    await app.register(plugin, { zlibOptions: { level } });
    app.get('/', (_request, reply) => {
      reply.type(type).send(file ? createReadStream(file) : nextBody(workload));
    });
    await app.ready();
    return app.server;
  },
  async Hono({ type, file, ...workload }, { inside, outside }) {
    const app = new (await import('hono')).Hono();
    if (inside) app.use(inside);
    app.get('/', (c) => {
      if (!file) return c.body(nextBody(workload), 200, { 'Content-Type': type });
      const headers = { 'Content-Type': type, 'Content-Length': `${statSync(file).size}` };
      return c.body(Readable.toWeb(createReadStream(file)), 200, headers);
    });
    const fetch = outside ? (request) => outside(request, app.fetch) : app.fetch;
    return (await import('@hono/node-server')).createAdaptorServer({ fetch });
  },
};

const using = (name, options) => async () => (await load(name))(options);
const none = async () => undefined;

const ON_EVERY_HOST = [
  ['node:http', 'compression', using('compression', { level })],
  ['node:http', '@polka/compression', using('@polka/compression', { level })],
  ['node:http', 'bare gzipSync', using('./bare.mjs', { coding: 'gzip' })],
  ['node:http', 'mod-deflate', using('mod-deflate', { level })],
  ['node:http', 'mod-deflate, fflate', using('mod-deflate', { level, engine: 'fflate' })],
  ['node:http', 'none', none],
  ['Express', 'compression', using('compression', { level })],
  ['Express', 'mod-deflate', using('mod-deflate', { level })],
  ['Express', 'none', none],
  ['Koa', 'koa-compress', using('koa-compress', { gzip: { level } })],
  ['Koa', 'mod-deflate', using('mod-deflate/koa', { level })],
  ['Fastify', '@fastify/compress', () => load('@fastify/compress')],
  ['Hono', 'hono/compress', async () => ({ inside: (await import('hono/compress')).compress() })],
  ['Hono', 'mod-deflate', async () => ({ outside: await using('mod-deflate/fetch', { level })() })],
];

export function contendersFor(workload) {
  const own = workload.contenders?.map(([name, entry, options]) => [
    'node:http',
    name,
    using(entry, options),
  ]);
  // A bare call in `end` cannot compress a file that is streamed.
  const common = ON_EVERY_HOST.filter(([, name]) => !(workload.file && name.startsWith('bare')));
  return (own ?? common).map(([host, name, create]) => ({
    host,
    name,
    createServer: async () => HOSTS[host](workload, await create()),
  }));
}
