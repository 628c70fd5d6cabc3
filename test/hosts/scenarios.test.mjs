// One table of scenarios on every host.
import { describe, test } from 'node:test';
import { getRequestListener } from '@hono/node-server';
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import { Hono } from 'hono';
import Koa3 from 'koa';
import Koa2 from 'koa2';
import main from 'mod-deflate';
import forFastify from 'mod-deflate/fastify';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { chain, PROTOCOLS, serve } from '../support/net.mjs';
import { fetchHost, NODE_SCENARIOS, SCENARIOS } from '../support/scenarios.mjs';
import '../support/empty-cache.mjs';

const nodeHandler = (answer) => async (req, res, next) => {
  try {
    const { status = 200, headers, body } = await answer(req, main.getEnv(req));
    res.statusCode = status;
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    if (body?.pipe) body.pipe(res);
    else res.end(body);
  } catch (error) {
    next(error);
  }
};
const stacked = (create) => (steps, answer) => {
  const app = create();
  for (const step of [...steps(main), nodeHandler(answer)]) app.use(step);
  return app.use((error, _req, res, _next) => res.writeHead(error.status, error.headers).end());
};
const koa = (Koa) => (steps, answer) => {
  // Koa would log each client that leaves.
  const app = Object.assign(new Koa(), { silent: true });
  for (const step of steps(forKoa)) app.use(step);
  app.use(async (ctx) => {
    const { status = 200, headers, body } = await answer(ctx.req, forKoa.getEnv(ctx));
    ctx.status = status;
    ctx.set(headers);
    if (body) ctx.body = body;
  });
  return app.callback();
};
const fastify = (Fastify) => async (steps, answer) => {
  const app = Fastify();
  const raw = (middleware) => (request, reply, done) => middleware(request.raw, reply.raw, done);
  const entry = {
    ...forFastify,
    deflate: (options) => ({ ...options }),
    inflateRequest: () => ({ inflateRequest: true, types: [] }),
    inflateResponse: () => raw(main.inflateResponse()),
  };
  for (const step of steps(entry))
    await (typeof step === 'function' ? app.addHook('onRequest', step) : app.register(forFastify, step));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _payload, done) => done(null));
  app.all('*', async (request, reply) => {
    const { status = 200, headers, body } = await answer(request.raw, forFastify.getEnv(request));
    return reply.code(status).headers(headers).send(body);
  });
  await app.ready();
  return app.routing;
};
const bare = (steps, answer) => chain(...steps(main), nodeHandler(answer));

const HOSTS = {
  'Express 4': [stacked(express4)],
  'Express 5': [stacked(express5)],
  Connect: [stacked(connect)],
  'Fastify 4': [fastify(Fastify4)],
  'Fastify 5': [fastify(Fastify5)],
  'Koa 2': [koa(Koa2)],
  'Koa 3': [koa(Koa3)],
  'Koa 3 on HTTP/2': [koa(Koa3), 'HTTP/2'],
  'node:http': [bare],
  'node:http2': [bare, 'HTTP/2'],
};

for (const [host, [build, protocol]] of Object.entries(HOSTS)) {
  describe(host, () => {
    for (const [name, scenario] of Object.entries({ ...SCENARIOS, ...NODE_SCENARIOS })) {
      test(name, (t) => scenario(async (steps, answer) => serve(t, await build(steps, answer), protocol)));
    }
  });
}

for (const protocol of PROTOCOLS) {
  describe(`Hono on ${protocol}`, () => {
    for (const [name, scenario] of Object.entries(SCENARIOS)) {
      test(name, (t) =>
        scenario(async (steps, answer) => {
          const { send, mount, locals } = fetchHost(forFetch, steps, answer);
          const app = new Hono().all('*', (c) => send(c.req.raw));
          return { ...(await serve(t, getRequestListener(mount(app.fetch)), protocol)), locals };
        }),
      );
    }
  });
}
