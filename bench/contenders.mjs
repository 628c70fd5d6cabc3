// Each contender is a host and a middleware, at gzip level 6 and otherwise at its defaults.
import { createReadStream, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname } from 'node:path';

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
};

const using = (name, options) => async () => (await load(name))(options);
const MIDDLEWARE = {
  none: async () => undefined,
  compression: using('compression', { level }),
  '@polka/compression': using('@polka/compression', { level }),
  'mod-deflate': using('mod-deflate', { level }),
};

export const CONTENDERS = [
  ...Object.entries(MIDDLEWARE).map(([name, create]) => ['node:http', name, create]),
  ['node:http', 'mod-deflate, fflate', using('mod-deflate', { level, engine: 'fflate' })],
  ...Object.entries(MIDDLEWARE).map(([name, create]) => ['Express', name, create]),
  ['Koa', 'koa-compress', using('koa-compress', { gzip: { level } })],
  ['Koa', 'mod-deflate', using('mod-deflate/koa', { level })],
  ['Fastify', '@fastify/compress', () => load('@fastify/compress')],
].map(([host, name, create]) => ({
  host,
  name,
  createServer: async (workload) => HOSTS[host](workload, await create()),
}));
