import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import { inflateResponse, setEnv } from 'mod-deflate';
import morgan from 'morgan';
import { MIB, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { deferred, encode, exchange, sends, serve, streams } from '../support/net.mjs';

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

describe('earlier middleware can set a header in its write, as on bare Node', () => {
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
      assert.deepEqual([reply.coding, reply.headers['x-stamp'], reply.body], ['gzip', 'write', body]);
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

describe('below us, compression moves drain listeners to its own stream', () => {
  const GZIP = { 'Content-Encoding': 'gzip' };
  const body = noise(8 * MIB);

  for (const [way, send] of Object.entries({ whole: sends, piped: streams })) {
    test(`an inflated body of 8 MB, ${way}, leaks no listener`, async (t) => {
      const warned = t.mock.method(process, 'emitWarning');
      const reply = await exchange([compression(), inflateResponse(), send(encode('gzip', body), GZIP)]);
      assert.deepEqual([reply.coding, reply.body.equals(body), warned.mock.callCount()], ['gzip', true, 0]);
    });
  }

  test('a handler gets our drain, though the output is too small for compression to emit one', async () => {
    const stored = gzipSync(body.subarray(0, 200_000), { level: 0 });
    const handler = (_req, res) => {
      res.writeHead(200, { 'Content-Type': 'text/html', ...GZIP });
      Readable.from(slices(stored, res.writableHighWaterMark)).pipe(res);
    };
    assert.equal((await exchange([compression(), inflateResponse(), handler])).body.length, 200_000);
  });

  test('a body that we leave alone gets the drain of compression', async () => {
    const listensEarly = (_req, res) => {
      res.once('drain', () => res.end());
      res.setHeader('Content-Type', 'text/html').write(Buffer.alloc(MIB));
    };
    const reply = await exchange([compression(), deflate(), setEnv('no-gzip'), listensEarly]);
    assert.deepEqual([reply.coding, reply.body.length], ['gzip', MIB]);
  });
});
