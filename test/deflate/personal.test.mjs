// A response that belongs to one user tells another site and another user nothing. test:browser has a real browser.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import Koa from 'koa';
import { setEnv } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import forFastify from 'mod-deflate/fastify';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import sirv from 'sirv';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { hasDictionaries, holding } from '../support/dictionaries.mjs';
import { folderWith } from '../support/files.mjs';
import { chain, exchange, HTML, PROTOCOLS, sends, serve, streams } from '../support/net.mjs';
import { stopClocks } from '../support/timers.mjs';

const COOKIE = { cookie: 'id=1' };
const ATTACK = { ...COOKIE, 'sec-fetch-site': 'cross-site' };
const CLICK = { 'sec-fetch-user': '?1' };
const ORIGIN = { origin: 'https://other.example' };
const DATE = 'Mon, 01 Jan 2024 00:00:00 GMT';
const BY_SITE = 'Accept-Encoding, Sec-Fetch-Site';
const caching = (value, others) => ({ response: { 'Cache-Control': value, ...others } });
const cors = (allowed, credentials) => ({
  request: ORIGIN,
  response: { 'Access-Control-Allow-Origin': allowed, 'Access-Control-Allow-Credentials': credentials },
});
const strips = (req, _res, next) => {
  delete req.headers.cookie;
  Object.assign(req, { method: 'GET', url: '/' });
  next();
};

// What differs from a cross-site GET with a cookie.
const PLAIN = {
  'the usual attack': {},
  'a sibling subdomain': { request: { 'sec-fetch-site': 'same-site' } },
  'Basic credentials': { request: { cookie: undefined, authorization: 'Basic YTpi' } },
  'a Bearer token beside a cookie': { request: { authorization: 'Bearer a' } },
  'only max-age': caching('max-age=60'),
  'a directive that only looks like public': caching('republic, immutables'),
  'public and no-store': caching('public, no-store'),
  'private with a date': caching('Private', { 'Last-Modified': DATE }),
  'CORS for all': cors('*', 'true'),
  'CORS for another origin': cors('https://friend.example', 'true'),
  'CORS that allows no credentials': cors(ORIGIN.origin),
  'a click with a query': { request: CLICK, path: '/?guess' },
  'a click that gets an error': { request: CLICK, status: 404 },
  'a click that posts a form': { request: CLICK, method: 'POST' },
  'later middleware that rewrites the request': { request: CLICK, method: 'POST', steps: [strips] },
  'a route that turns the option off': {
    steps: [deflate({ crossOrigin: true }), deflate({ crossOrigin: false })],
  },
};
const COMPRESSED = {
  'no credentials': { request: { cookie: undefined } },
  'the same origin': { request: { 'sec-fetch-site': 'same-origin' } },
  'a typed URL': { request: { 'sec-fetch-site': 'none' } },
  'a client that is no browser': { request: { 'sec-fetch-site': undefined } },
  'only a Bearer token': { request: { cookie: undefined, authorization: 'bearer a' } },
  public: caching('max-age=0, Public'),
  's-maxage': caching('s-maxage=60'),
  immutable: caching('max-age=60,immutable'),
  'a date': { response: { 'Last-Modified': DATE } },
  'CORS for this origin': cors(ORIGIN.origin, 'true'),
  'a click': { request: CLICK },
  'force-gzip': { steps: [setEnv('force-gzip')] },
  "a route's crossOrigin": { steps: [deflate({ crossOrigin: true })] },
};

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    for (const [name, given] of Object.entries({ ...PLAIN, ...COMPRESSED })) {
      test(`${name}: ${name in PLAIN ? 'plain' : 'compressed'}, and HEAD and 304 agree`, async () => {
        const { request, response, path, steps = [], method = 'GET', status = 200 } = given;
        const ask = async (asked, answer) => {
          const handler = sends(answer === 304 ? '' : SMALL, { ETag: '"v1"', ...response }, answer);
          const options = { protocol, path, method: asked, headers: { ...ATTACK, ...request } };
          return exchange([deflate(), ...steps, handler], options);
        };
        const reply = await ask(method, status);
        const expected = name in PLAIN ? [BY_SITE, '"v1"'] : ['Accept-Encoding', '"v1-gzip"'];
        assert.equal(reply.notes.skipped ?? reply.coding, name in PLAIN ? 'cross-origin' : 'gzip');
        assert.ok(reply.body.equals(SMALL));
        const others =
          method === 'GET' && status === 200 ? [await ask('HEAD', 200), await ask('GET', 304)] : [];
        for (const { headers } of [reply, ...others])
          assert.deepEqual([headers.vary, headers.etag], expected);
      });
    }
  });
}

const page = String(SMALL);
const ENTRIES = {
  'the drop-in': (options) => chain(compression(options), sends(page)),
  'an Apache configuration': (options) =>
    chain(fromApacheConfig('SetOutputFilter BROTLI_COMPRESS;DEFLATE', options), streams(SMALL)),
  Koa: (options) =>
    new Koa()
      .use(forKoa(options))
      .use((ctx) => Object.assign(ctx, { body: page }))
      .callback(),
  Fastify: async (options) =>
    (
      await Fastify()
        .register(forFastify, options)
        .get('/', () => page)
        .ready()
    ).routing,
  Fetch: (options) =>
    getRequestListener((request) => forFetch(options)(request, () => new Response(page, { headers: HTML }))),
};

for (const [name, listenerWith] of Object.entries(ENTRIES)) {
  test(`${name} has the rule, and the option that turns it off`, async () => {
    const headers = { ...ATTACK, 'accept-encoding': 'gzip, br' };
    const plain = await exchange(await listenerWith({}), { headers });
    assert.deepEqual([plain.coding, plain.headers.vary, plain.text], [undefined, BY_SITE, page]);
    assert.ok((await exchange(await listenerWith({ crossOrigin: true }), { headers })).coding);
  });
}

test('a dictionary is no way round the rule', { skip: !hasDictionaries }, async () => {
  const steps = [deflate({ dictionaries: [{ match: '/*', content: PAGE }] }), sends(SMALL)];
  const ask = (headers) => exchange(steps, holding(PAGE, { 'sec-fetch-mode': 'navigate', ...headers }));
  const { coding, headers } = await ask(ATTACK);
  assert.deepEqual([coding, headers.vary], [undefined, `${BY_SITE}, Available-Dictionary`]);
  assert.equal((await ask({ ...ATTACK, ...CLICK })).coding, 'dcz');
});

test('a 304 without headers agrees with the dated file that the client holds', async (t) => {
  const files = sirv(folderWith(t, { 'a.html': SMALL }), { etag: true });
  const server = await serve(t, chain(deflate(), files));
  const { coding, headers } = await server.fetch('/a.html', { headers: ATTACK });
  const held = { 'if-none-match': headers.etag, 'if-modified-since': headers['last-modified'] };
  const again = await server.fetch('/a.html', { headers: { ...ATTACK, ...held } });
  assert.deepEqual([coding, again.status, again.headers.vary], ['gzip', 304, headers.vary]);
});

describe('the cache', () => {
  async function cachedFor(t, handler, ...requests) {
    stopClocks(t);
    const server = await serve(t, express().use(deflate(), handler));
    const results = [];
    for (const headers of requests) {
      assert.equal((await server.fetch('/a.html', { headers })).coding, 'gzip');
      results.push((await server.locals()).deflate.cached === true);
    }
    return results;
  }

  for (const [kind, handler] of Object.entries({
    'a whole body': sends(PAGE),
    'a stream': streams(PAGE, { 'Content-Length': PAGE.length }),
  })) {
    for (const user of [COOKIE, { authorization: 'Bearer a' }]) {
      test(`${kind} for ${Object.keys(user)} is neither stored nor looked up`, async (t) => {
        const [fresh, warm] = [Array(4).fill({}), Array(4).fill(user)];
        const alone = await cachedFor(t, handler, ...fresh);
        assert.equal(alone.at(-1), true);
        const results = await cachedFor(t, handler, ...warm, ...fresh, user);
        assert.deepEqual(results, [false, false, false, false, ...alone, false]);
      });
    }
  }

  test('personal responses share no running job', async (t) => {
    const created = t.mock.method(zlib, 'createBrotliCompress');
    for (const [user, jobs] of [
      [{}, 1],
      [COOKIE, 2],
    ]) {
      const waiting = [];
      const together = (_req, res) =>
        waiting.push(res) === 2 && waiting.map((each) => each.writeHead(200, HTML).end(PAGE));
      const server = await serve(t, chain(deflate({ encodings: ['br'] }), together));
      const ask = (headers) => server.fetch('/', { headers: { 'accept-encoding': 'br', ...headers } });
      created.mock.resetCalls();
      await Promise.all([ask(user), ask({})]);
      assert.equal(created.mock.callCount(), jobs);
    }
  });

  for (const [name, serveFiles] of Object.entries({ 'express.static': express.static, sirv })) {
    test(`the files of ${name} keep it for visitors with cookies`, async (t) => {
      const files = serveFiles(folderWith(t, { 'a.html': PAGE }));
      assert.equal((await cachedFor(t, files, ...Array(4).fill(ATTACK))).at(-1), true);
    });
  }
});
