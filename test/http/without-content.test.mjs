// HEAD and 304 carry no body, and describe that of a 200.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import Koa from 'koa';
import deflate, { inflateResponse } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import fetchDeflate from 'mod-deflate/fetch';
import koaDeflate from 'mod-deflate/koa';
import { GZIP, PAGE, SMALL } from '../support/bodies.mjs';
import { hasDictionaries } from '../support/dictionaries.mjs';
import { folderWith } from '../support/files.mjs';
import { chain, event, exchange, HTML, PROTOCOLS, sends, serve } from '../support/net.mjs';
import { dial } from '../support/wire.mjs';
import '../support/empty-cache.mjs';

const MODIFIED = 'Mon, 01 Jan 2024 00:00:00 GMT';
const OF_PLAIN_BYTES = { 'Accept-Ranges': 'bytes', 'Content-Digest': 'sha-256=:AA==:' };
const headersWith = (etag) => ({
  ...HTML,
  ...OF_PLAIN_BYTES,
  'Last-Modified': MODIFIED,
  ...(etag && { etag }),
});

const onExpress = (middleware, etag) =>
  express()
    .set('etag', false)
    .use(middleware, (_req, res) => res.set(headersWith(etag)).send(SMALL));

const ENTRIES = {
  main: (options, etag) => onExpress(deflate(options), etag),
  'main, after the drop-in': (options, etag) => onExpress([compression(), deflate(options)], etag),
  koa: (options, etag) =>
    new Koa()
      .use(koaDeflate(options))
      .use((ctx) => {
        ctx.set(headersWith(etag));
        ctx.body = SMALL;
        if (ctx.fresh) ctx.status = 304;
      })
      .callback(),
  fetch(options, etag) {
    const compress = fetchDeflate(options);
    function respond({ method, headers: asked }) {
      const headers = headersWith(etag);
      const held = asked.get('if-none-match')?.replace('W/', '');
      if (held ? held === etag.replace('W/', '') : asked.has('if-modified-since'))
        return new Response(null, { status: 304, headers });
      return new Response(method === 'HEAD' ? '' : SMALL, {
        headers: { ...headers, 'Content-Length': SMALL.length },
      });
    }
    return getRequestListener((request) => compress(request, respond), { overrideGlobalObjects: false });
  },
};
const ALTER_ETAG = { suffix: 'AddSuffix', keep: 'NoChange', remove: 'Remove' };
const LISTENERS = [
  ...Object.entries(ENTRIES).flatMap(([entry, listener]) =>
    ['suffix', 'weak', 'keep', 'remove'].map((mode) => [
      `${entry}, ${mode}`,
      (etag) => listener({ etag: mode }, etag),
    ]),
  ),
  ...Object.entries(ALTER_ETAG).map(([mode, word]) => [
    `apache, ${mode}`,
    (etag) => onExpress(fromApacheConfig(`SetOutputFilter DEFLATE\nDeflateAlterETag ${word}`), etag),
  ]),
  ['the drop-in', (etag) => onExpress(compression(), etag)],
];

const pick = ({ headers }, ...names) => Object.fromEntries(names.map((name) => [name, headers[name]]));
const SHARED = ['etag', 'vary', 'accept-ranges', 'content-digest'];

describe('HEAD and 304 agree with their 200', () => {
  for (const [name, listenerWith] of LISTENERS) {
    for (const etag of ['"v1"', 'W/"v1"', undefined]) {
      test(`${name}, ETag ${etag}`, async (t) => {
        const server = await serve(t, listenerWith(etag));
        for (const accepted of ['gzip', 'identity']) {
          const ask = (method, headers) =>
            server.fetch('/', { method, headers: { 'accept-encoding': accepted, ...headers } });
          const isPlain = accepted === 'identity';
          const full = await ask('GET');
          assert.deepEqual(
            [full.body, !full.coding, 'accept-ranges' in full.headers],
            [SMALL, isPlain, isPlain],
          );

          // The drop-in answers every HEAD as it would a client that accepts no coding.
          const isHeadPlain = isPlain || name === 'the drop-in';
          const described = isHeadPlain ? await ask('GET', { 'accept-encoding': 'identity' }) : full;
          const head = await ask('HEAD');
          assert.deepEqual(
            pick(head, 'content-encoding', ...SHARED),
            pick(described, 'content-encoding', ...SHARED),
          );
          assert.equal(head.headers['content-length'], isHeadPlain ? `${SMALL.length}` : undefined);

          const conditions = [{ 'if-modified-since': MODIFIED }];
          if (full.headers.etag) conditions.push({ 'if-none-match': full.headers.etag });
          for (const condition of conditions) {
            for (const method of ['GET', 'HEAD']) {
              const reply = await ask(method, condition);
              assert.deepEqual(
                [reply.status, pick(reply, ...SHARED)],
                [304, pick(method === 'HEAD' ? described : full, ...SHARED)],
              );
            }
          }
        }
      });
    }
  }
});

describe('a HEAD without a length', () => {
  const LISTENERS = {
    main: ENTRIES.main(),
    koa: ENTRIES.koa(),
    inflateResponse: chain(inflateResponse(), sends(GZIP, { 'Content-Encoding': 'gzip' })),
    'both filters': chain(deflate(), inflateResponse(), sends(GZIP, { 'Content-Encoding': 'gzip' })),
  };
  for (const [name, listener] of Object.entries(LISTENERS)) {
    test(`${name}: keeps its connection`, async (t) => {
      const sockets = new Set();
      const server = await serve(t, (req, res) => sockets.add(req.socket) && listener(req, res));
      for (let n = 0; n < 20; n += 1) await server.fetch('/', { method: 'HEAD' });
      assert.ok((await server.fetch()).body.length >= SMALL.length);
      assert.equal(sockets.size, 1);
    });
  }

  test('has no Transfer-Encoding on HTTP/1.0', async (t) => {
    const server = await serve(t, ENTRIES.main());
    const { socket } = dial(server);
    socket.write('HEAD / HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n');
    const head = String(await event(socket, 'data'));
    assert.deepEqual([/content-encoding/i.test(head), /transfer-encoding/i.test(head)], [true, false]);
  });

  test('loses its Transfer-Encoding if middleware below sets a length', async () => {
    const setsLength = (_req, res, next) => {
      const { end } = res;
      res.end = () => end.call(res.setHeader('Content-Length', 5));
      next();
    };
    const { headers } = await exchange([setsLength, deflate(), sends(PAGE)], { method: 'HEAD' });
    assert.deepEqual([headers['content-length'], headers['transfer-encoding']], ['5', undefined]);
  });
});

test('the 304 for a compressed file of express.static offers no ranges', async (t) => {
  const server = await serve(
    t,
    express().use(deflate(), express.static(folderWith(t, { 'index.html': PAGE }))),
  );
  const { etag } = (await server.fetch()).headers;
  const { status, headers } = await server.fetch('/', { headers: { 'if-none-match': etag } });
  assert.deepEqual([status, headers.etag, headers['accept-ranges']], [304, etag, undefined]);
});

test('the 304 for an inflated body does not describe the coded one', async () => {
  const handler = sends('', { ...OF_PLAIN_BYTES, ETag: '"v1"', 'Content-Encoding': 'gzip' }, 304);
  const reply = await exchange([inflateResponse(), handler], { headers: { 'if-none-match': '"v1-gunzip"' } });
  assert.deepEqual(Object.values(pick(reply, 'content-encoding', ...SHARED)).filter(Boolean), [
    '"v1-gunzip"',
  ]);
});

for (const protocol of PROTOCOLS) {
  describe(`${protocol}: the client's method decides whether there is a body`, () => {
    const rewritesTo = (method) => (req, _res, next) => {
      req.method = method;
      next();
    };
    for (const [name, middleware, handler] of [
      ['deflate', deflate(), sends(PAGE)],
      ['inflateResponse', inflateResponse(), sends(GZIP, { 'Content-Encoding': 'gzip' })],
    ]) {
      test(`${name}: a POST that is rewritten to HEAD`, async () => {
        const { raw } = await exchange([rewritesTo('HEAD'), sends(PAGE)], { protocol, method: 'POST' });
        for (const steps of [
          [rewritesTo('HEAD'), middleware],
          [middleware, rewritesTo('HEAD')],
        ]) {
          assert.ok((await exchange([...steps, handler], { protocol, method: 'POST' })).body.equals(raw));
        }
      });

      test(`${name}: a HEAD that is rewritten to GET`, async () => {
        const reply = await exchange([rewritesTo('GET'), middleware, handler], { protocol, method: 'HEAD' });
        assert.deepEqual(
          [reply.status, reply.raw.length, reply.headers['content-length']],
          [200, 0, undefined],
        );
      });
    }
  });
}

describe('on a server with rejectNonStandardBodyWrites', () => {
  const head = async (t, path, ...steps) =>
    (await serve(t, chain(...steps), 'HTTP/1.1', undefined, { rejectNonStandardBodyWrites: true })).fetch(
      path,
      { method: 'HEAD' },
    );

  test('HEAD of a serveAt path is answered', { skip: !hasDictionaries }, async (t) => {
    const reply = await head(
      t,
      '/d',
      deflate({ dictionaries: [{ match: '/*', content: SMALL, serveAt: '/d' }] }),
    );
    assert.equal(reply.status, 200);
  });

  test('HEAD of a response that fails gets its 500', async (t) => {
    t.mock.method(process, 'emitWarning', () => {});
    assert.equal((await head(t, '/', deflate({ filter: () => assert.fail() }), sends(''))).status, 500);
  });

  test('a chunk for HEAD throws, as on bare Node', async (t) => {
    const handler = (_req, res) => {
      res.writeHead(200, HTML);
      codes.push(attempt(() => res.write(PAGE)));
      res.end();
    };
    const attempt = (call) => {
      try {
        return call();
      } catch ({ code }) {
        return code;
      }
    };
    const codes = [];
    for (const steps of [[], [deflate()]]) await head(t, '/', ...steps, handler);
    assert.deepEqual(codes, Array(2).fill('ERR_HTTP_BODY_NOT_ALLOWED'));
  });
});
