// Middleware and libraries that share a process with us, from their real packages.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import Hapi from '@hapi/hapi';
import Bluebird from 'bluebird';
import theirs from 'compression';
import livereload from 'connect-livereload';
import timeout from 'connect-timeout';
import express from 'express';
import deflate, { inflateRequest } from 'mod-deflate';
import dropIn from 'mod-deflate/compression';
import mocks from 'node-mocks-http';
import { JSON_TEXT, PAGE, SMALL, zerosInGzip } from '../../support/bodies.mjs';
import {
  CODINGS,
  clientFor,
  decode,
  encode,
  exchange,
  HTML,
  post,
  sends,
  serve,
  streams,
} from '../../support/net.mjs';

const run = (script, ...args) =>
  promisify(execFile)(process.execPath, [fileURLToPath(new URL(script, import.meta.url)), ...args], {
    cwd: new URL('fixtures', import.meta.url),
  });

for (const [entry, compress] of Object.entries({ 'mod-deflate': deflate, 'the drop-in': dropIn })) {
  for (const [size, body] of Object.entries({ small: `<body>${SMALL}</body>`, large: String(PAGE) })) {
    describe(`${entry}, a ${size} body`, () => {
      test('connect-livereload after us', async () => {
        const headThenEnd = (_req, res) => {
          res.writeHead(200, HTML);
          res.end(body);
        };
        for (const handler of [headThenEnd, (_req, res) => res.send(body)]) {
          const ask = (...steps) =>
            exchange(express().use(...steps, livereload(), handler), {
              headers: { accept: 'text/html', host: 'a' },
            });
          const [bare, ours] = [await ask(), await ask(compress())];
          assert.match(bare.text, /livereload\.js/);
          assert.deepEqual([ours.coding, ours.text], ['gzip', bare.text]);
        }
      });

      test('connect-timeout before us', async () => {
        const handler = async (_req, res) => {
          res.writeHead(200, HTML);
          // The wait is the behaviour under test.
          await sleep(60);
          res.end(body);
        };
        const reply = await exchange(express().use(timeout(20), compress(), handler));
        assert.deepEqual([reply.status, reply.coding, reply.text], [200, 'gzip', body]);
      });

      test('node-mocks-http', async () => {
        for (const options of [{}, { eventEmitter: EventEmitter }]) {
          for (const send of [
            (res) => res.end(body),
            (res) => res.writeHead(200).end(body),
            (res) => res.write(body) | res.end(),
            (res) => res.send(body),
          ]) {
            const outcome = async (middleware) => {
              const req = mocks.createRequest({
                headers: { 'accept-encoding': 'gzip', 'if-none-match': '"a-gzip"' },
              });
              const res = mocks.createResponse(options);
              middleware(req, res, () => send(res.set(HTML)));
              while (!res._isEndCalled()) await new Promise(setImmediate);
              const coding = res.getHeader('content-encoding');
              return [res.statusCode, coding, res._getData() + decode(coding, res._getBuffer())];
            };
            assert.deepEqual(await outcome(compress()), await outcome(theirs()));
          }
        }
      });
    });
  }
}

test('node-mocks-http takes a stream', async () => {
  const { req, res } = mocks.createMocks(
    { headers: { 'accept-encoding': 'gzip' } },
    { eventEmitter: EventEmitter },
  );
  deflate()(req, res, () => streams(PAGE)(req, res));
  await once(res, 'end');
  assert.ok(decode('gzip', res._getBuffer()).equals(PAGE));
});

test('Bluebird as the global Promise', async (t) => {
  const native = Promise;
  globalThis.Promise = Bluebird;
  t.after(() => Object.assign(globalThis, { Promise: native }));
  for (const coding of CODINGS) {
    for (const handler of [sends(PAGE), streams(PAGE)]) {
      const reply = await exchange([deflate({ encodings: CODINGS }), handler], {
        headers: { 'accept-encoding': coding },
      });
      assert.deepEqual([reply.status, reply.coding, reply.body.equals(PAGE)], [200, coding, true]);
    }
  }
});

for (const [when, config] of Object.entries({
  'in a test': {},
  'before any module loads': { fakeTimers: { enableGlobally: true } },
})) {
  test(`Jest, with timers faked ${when}`, async () => {
    const { stderr } = await run(
      '../node_modules/jest/bin/jest.js',
      '--config',
      JSON.stringify({ ...config, transform: {}, testRegex: 'jest\\.cjs$' }),
    );
    assert.match(stderr, /Tests: +3 passed/);
  });
}

// spdy needs a binding that Node 24 has dropped.
test('spdy', { skip: Number.parseInt(process.versions.node, 10) >= 24 }, async (t) => {
  const { default: spdy } = await import('spdy');
  const folder = fileURLToPath(new URL('../../../node_modules/mime-db', import.meta.url));
  const selfSigned =
    'req -x509 -newkey rsa:2048 -nodes -keyout - -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  const { stdout: pem } = await promisify(execFile)('openssl', selfSigned.split(' '));
  for (const compress of [theirs, dropIn, deflate]) {
    const app = express().use(compress(), express.static(folder));
    app.get('/whole', sends(PAGE)).get('/stream', streams(PAGE));
    const server = spdy.createServer({ key: pem, cert: pem }, app);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const client = clientFor(server.address().port, 'HTTP/2', pem);
    t.after(() => client.close() ?? server.close());
    for (const [path, body] of Object.entries({ '/db.json': JSON_TEXT, '/whole': PAGE, '/stream': PAGE })) {
      const reply = await client.fetch(path);
      assert.deepEqual([reply.coding, reply.text], ['gzip', String(body)], path);
    }
  }
});

test('hapi', async (t) => {
  const server = Hapi.server({ compression: false, debug: false });
  const use = (middleware) =>
    server.ext('onRequest', async ({ raw }, h) => {
      await promisify(middleware)(raw.req, raw.res);
      return h.continue;
    });
  use(deflate());
  use(inflateRequest({ limit: '1mb' }));
  server.route({ method: 'POST', path: '/', handler: ({ payload }) => payload });
  await server.initialize();
  const client = await serve(t, (req, res) => server.listener.emit('request', req, res));
  const send = (body, coding = 'gzip') =>
    client.fetch('/', post(coding, body, { 'content-type': 'text/plain' }));
  const gzip = encode('gzip', PAGE);
  const echo = await send(gzip);
  assert.deepEqual([echo.coding, echo.body.equals(PAGE)], ['gzip', true]);
  for (const [body, status, coding] of [
    [gzip.subarray(0, -9), 400],
    [gzip.subarray(0, 20), 400],
    [PAGE, 400],
    [zerosInGzip(50), 413],
    [gzip, 415, 'lzma'],
  ]) {
    const reply = await send(body, coding);
    assert.deepEqual([reply.status, JSON.parse(reply.text).statusCode], [status, status]);
  }
});
