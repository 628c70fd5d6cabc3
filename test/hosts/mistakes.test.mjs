// The usual mistakes in mounting. Each error says what to do, and none shows anything of the request.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import express4 from 'express4';
import { Hono } from 'hono';
import Koa from 'koa';
import main from 'mod-deflate';
import { fromApacheConfig, fromApacheFile } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { SMALL } from '../support/bodies.mjs';
import { deferred, exchange, sends, serve } from '../support/net.mjs';

const inExpress = (create) => (middleware, report) =>
  create().use(middleware, (error, _req, res, _next) => report(error) ?? res.end());
const HOSTS = {
  'Express 5': inExpress(express),
  'Express 4': inExpress(express4),
  Koa: (middleware, report) => new Koa().on('error', report).use(middleware).callback(),
  Hono: (middleware, report) =>
    getRequestListener(new Hono().use(middleware).onError((error, c) => report(error) ?? c.text('')).fetch),
  Fetch: (middleware, report) =>
    getRequestListener(async (request) => middleware(request, () => new Response('')), {
      errorHandler: report,
    }),
};

async function errorIn(t, host, middleware) {
  const failed = deferred();
  const server = await serve(t, HOSTS[host](middleware, failed.resolve));
  server.fetch('/', { headers: { cookie: 'id=SECRET', authorization: 'Bearer SECRET' } }).catch(() => {});
  const error = await failed.promise;
  assert.doesNotMatch(inspect(error), /SECRET/);
  return error.message;
}

const ARGUMENTS = {
  deflate: [],
  setEnv: ['a'],
  setEnvIf: ['a', /a/, 'b'],
  browserMatch: [/a/, 'b'],
  appendVary: ['A'],
  inflateRequest: [],
  inflateResponse: [],
};
const factoriesOf = (entry) => Object.keys(ARGUMENTS).map((name) => entry[name]);
const middlewareOf = (entry) => Object.entries(ARGUMENTS).map(([name, args]) => entry[name](...args));

describe('a factory that is mounted without being called', () => {
  for (const host of Object.keys(HOSTS)) {
    test(`in ${host}`, async (t) => {
      for (const factory of [
        ...factoriesOf(main),
        ...factoriesOf(forKoa),
        forFetch,
        fromApacheConfig,
        fromApacheFile,
      ]) {
        assert.match(await errorIn(t, host, factory), /call the factory/);
      }
      assert.match(await errorIn(t, host, compression), /app\.use\(compression\(\)\)/);
    });
  }
});

describe('an entry in the wrong host names the right one', () => {
  const ENTRIES = {
    'mod-deflate': [
      ...middlewareOf(main),
      compression(),
      fromApacheConfig('SetOutputFilter DEFLATE'),
      (request) => main.getEnv(request),
    ],
    'mod-deflate/koa': middlewareOf(forKoa),
    'mod-deflate/fetch': [forFetch(), (request) => forFetch.getEnv(request)],
  };
  for (const [host, right] of Object.entries({
    'Express 5': 'mod-deflate',
    'Express 4': 'mod-deflate',
    Koa: 'mod-deflate/koa',
    Fetch: 'mod-deflate/fetch',
    Hono: 'mod-deflate/fetch',
  })) {
    // Even the right entry needs `c.req.raw` in Hono.
    for (const entry of Object.keys(ENTRIES).filter((name) => name !== right || host === 'Hono')) {
      test(`${entry} in ${host}`, async (t) => {
        for (const middleware of ENTRIES[entry]) {
          assert.ok((await errorIn(t, host, middleware)).includes(`import it from '${right}'`));
        }
      });
    }
  }
});

test('a request within the options is not shown', async (t) => {
  for (const host of ['Express 5', 'Koa', 'Fetch']) {
    for (const optionsWith of [
      (request) => ({ request }),
      (request) => ({ level: { request } }),
      (request) => ({ level: [request.headers] }),
      (request) => ({ types: request.headers }),
      (request) => request.headers,
    ].slice(0, host === 'Fetch' ? -1 : undefined)) {
      assert.match(await errorIn(t, host, (request) => main(optionsWith(request))), /^mod-deflate: /);
    }
  }
});

test('the number 1 turns gzip-only-text/html on', async () => {
  const css = { 'Content-Type': 'text/css' };
  const sets = (req, _res, next) => main.getEnv(req).set('gzip-only-text/html', 1) && next();
  assert.deepEqual((await exchange([main(), sets, sends(SMALL, css)])).notes, {
    skipped: 'gzip-only-text/html',
  });

  const request = new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } });
  forFetch.getEnv(request).set('gzip-only-text/html', 1);
  await forFetch()(request, () => new Response(SMALL, { headers: css }));
  assert.deepEqual(forFetch.getNotes(request), { skipped: 'gzip-only-text/html' });
});

test('an async filter counts as no, and raises one warning', async (t) => {
  const warned = t.mock.method(process, 'emitWarning', () => {});
  await exchange([main({ filter: () => true }), sends(SMALL)]);
  assert.equal(warned.mock.callCount(), 0);
  for (const factory of [main, main, compression]) {
    const { notes } = await exchange([factory({ filter: async () => false }), sends(SMALL)]);
    assert.deepEqual(notes, { skipped: 'filter' });
  }
  assert.deepEqual(
    warned.mock.calls.map(({ arguments: [message, { code }] }) => [
      /must be synchronous/.test(message),
      code,
    ]),
    [[true, 'MOD_DEFLATE_ASYNC_FILTER']],
  );
});
