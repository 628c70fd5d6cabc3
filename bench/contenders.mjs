// The hosts, and the middleware that is compared on each.
import { createReadStream, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, dirname } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';

const load = async (name) => (await import(name)).default;

/** One chunk in each turn of the event loop, as a renderer gives them. */
async function* chunksOf(body, size) {
  for (let at = 0; at < body.length; at += size) yield nextTurn(body.subarray(at, at + size));
}

let count = 0;
function nextBody({ body, chunkSize, file }) {
  if (file) return createReadStream(file);
  return chunkSize ? Readable.from(chunksOf(body(count++), chunkSize)) : body(count++);
}

const SERVERS = {
  async Express(workload, middleware) {
    const { type, file, chunkSize } = workload;
    const express = await load('express');
    // Koa and Hono hash no ETag either.
    const app = express().set('etag', false).use(middleware);
    if (file) app.use(express.static(dirname(file), { index: basename(file) }));
    else if (chunkSize) app.get('/', (_req, res) => nextBody(workload).pipe(res.type(type)));
    else app.get('/', (_req, res) => res.type(type).send(nextBody(workload)));
    return createServer(app);
  },
  async Fastify(workload, plugin) {
    const app = (await load('fastify'))();
    await app.register(...plugin);
    app.get('/', (_request, reply) => {
      if (workload.file) reply.header('Content-Length', statSync(workload.file).size);
      reply.type(workload.type).send(nextBody(workload));
    });
    await app.ready();
    return app.server;
  },
  async Koa(workload, middleware) {
    const app = new (await load('koa'))().use(middleware).use((ctx) => {
      ctx.type = workload.type;
      ctx.body = nextBody(workload);
      if (workload.file) ctx.length = statSync(workload.file).size;
    });
    // Koa would log each connection that wrk drops at the end.
    app.silent = true;
    return createServer(app.callback());
  },
  async Hono(workload, middleware, entry) {
    const app = new (await import('hono')).Hono();
    const wrapsFetch = entry !== 'hono/compress';
    if (!wrapsFetch) app.use(middleware);
    app.get('/', (c) => {
      const headers = { 'Content-Type': workload.type };
      if (workload.file) headers['Content-Length'] = `${statSync(workload.file).size}`;
      const body = nextBody(workload);
      return c.body(body.pipe ? Readable.toWeb(body) : body, 200, headers);
    });
    const fetch = wrapsFetch ? (request) => middleware(request, app.fetch) : app.fetch;
    return (await import('@hono/node-server')).createAdaptorServer({ fetch });
  },
};

/** Each host's usual middleware, and our entry for it. */
const ENTRIES = {
  Express: ['compression', 'mod-deflate'],
  Fastify: ['@fastify/compress', 'mod-deflate/fastify'],
  Koa: ['koa-compress', 'mod-deflate/koa'],
  Hono: ['hono/compress', 'mod-deflate/fetch'],
};

const POLKA = ['@polka/compression', '@polka/compression', { level: 6 }];

export const HOSTS = Object.keys(SERVERS);
export const FOR_BROWSERS = { encodings: ['zstd', 'br', 'gzip'] };

/** The first is the one that the others are compared with. All are at their defaults, unless options are given. */
export function contendersFor(host, workload) {
  const [usual, ours] = ENTRIES[host];
  const rows = [
    [usual, usual],
    ['mod-deflate', ours],
  ];
  if (workload.isForBrowsers && 'zstdCompressSync' in zlib)
    rows.push(['mod-deflate, zstd', ours, FOR_BROWSERS]);
  if (host === 'Express') rows.push(...(workload.moreOnExpress ?? [POLKA]));
  return rows.map(([name, entry, options]) => ({
    name,
    async createServer() {
      const module = await import(entry);
      const factory = module.compress ?? module.default;
      return SERVERS[host](workload, host === 'Fastify' ? [factory, options] : factory(options), entry);
    },
  }));
}
