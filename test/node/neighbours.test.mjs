import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import deflate from 'mod-deflate';
import morgan from 'morgan';
import { PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deferred, exchange, serve } from '../support/net.mjs';

const orders = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item) => orders(items.filter((x) => x !== item)).map((rest) => [item, ...rest]));

const HANDLERS = {
  send: [SMALL, (res) => res.type('html').send(SMALL)],
  'large send': [PAGE, (res) => res.type('html').send(PAGE)],
  'writeHead and end': [PAGE, (res) => res.writeHead(200, { 'Content-Type': 'text/html' }).end(PAGE)],
  stream: [PAGE, (res) => Readable.from(slices(PAGE, 70_000)).pipe(res.type('html'))],
};

async function check(t, names) {
  let logged;
  const factories = {
    deflate,
    'second deflate': () => deflate({ level: 1 }),
    compression,
    session: () => session({ secret: 'test', resave: false, saveUninitialized: true }),
    morgan: () =>
      morgan(':status :res[content-encoding]', { stream: { write: (line) => logged.resolve(line) } }),
  };
  const app = express().use(names.map((name) => factories[name]()));
  app.use((req, res) => HANDLERS[req.headers['x-handler']][1](res));
  const server = await serve(t, app);
  for (const [name, [body]] of Object.entries(HANDLERS)) {
    logged = deferred();
    const reply = await server.fetch('/', { headers: { 'x-handler': name } });
    assert.equal(reply.coding, 'gzip', name);
    assert.ok(reply.body.equals(body), name);
    assert.match(reply.headers['set-cookie'][0], /^connect\.sid=/, name);
    assert.equal(await logged.promise, '200 gzip\n', name);
  }
}

describe('whole body, cookie set, compressed once', () => {
  for (const names of orders(['deflate', 'session', 'morgan', 'second deflate'])) {
    test(names.join(', '), (t) => check(t, names));
  }
  for (const names of orders(['deflate', 'compression'])) {
    test(names.join(', '), (t) => check(t, ['morgan', 'session', ...names]));
  }
});

describe('earlier middleware can set a header in its write or end, as on bare Node', () => {
  function stamps(_req, res, next) {
    for (const name of ['write', 'end']) {
      const original = res[name];
      res[name] = (...args) => {
        if (!res.headersSent) res.setHeader('X-Stamp', name);
        return original.apply(res, args);
      };
    }
    next();
  }
  for (const name of ['send', 'large send', 'stream']) {
    test(name, async () => {
      const [body, handler] = HANDLERS[name];
      const reply = await exchange(express().use(stamps, deflate(), (_req, res) => handler(res)));
      const stamp = name === 'stream' ? 'write' : 'end';
      assert.deepEqual([reply.coding, reply.headers['x-stamp'], reply.body], ['gzip', stamp, body]);
    });
  }
});

describe("a call that throws cuts the connection, and Express's error page is no 200", () => {
  for (const [name, misuse] of Object.entries({
    'an unknown encoding': (res) => res.end(SMALL.toString(), 'utf-9'),
    'a strict length': (res) =>
      Object.assign(res, { strictContentLength: true }).set('Content-Length', 5000).end(SMALL),
  })) {
    test(name, async () => {
      const app = express()
        .set('env', 'test')
        .use(deflate(), (_req, res) => misuse(res.type('html')));
      await assert.rejects(exchange(app), { code: 'ECONNRESET' });
    });
  }
});
