// A range with the validators of a stored copy, as Chromium asks for one. test:browser has the browser itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import express from 'express';
import express4 from 'express4';
import Koa from 'koa';
import deflate, { setEnv } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import fetchDeflate from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { PAGE } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { serve } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const FILES = Object.fromEntries(['a.json', 'film.mp4', 'logo.png', 'data'].map((name) => [name, PAGE]));
const STRONG = { setHeaders: (res) => res.setHeader('ETag', '"v1"') };
const byType = (filter) => fromApacheConfig(`AddOutputFilterByType ${filter} application/json`);

for (const [name, steps, parts, options, extra] of [
  ['deflate()', [deflate()], ['a.json', 'data']],
  ['only a date', [deflate()], ['a.json', 'data'], { etag: false }],
  ['a strong tag', [deflate()], ['a.json', 'data'], STRONG],
  ['a strong tag that is kept', [compression()], ['a.json', 'data'], STRONG],
  ['the strong tag of a plain copy', [deflate({ threshold: '1mb' })], [], STRONG],
  ['a media element', [deflate()], ['a.json'], {}, { 'sec-fetch-dest': 'video' }],
  ['a filter', [compression({ filter: compression.filter })], ['a.json', 'logo.png', 'data']],
  ['every type', [deflate({ types: ['*/*'] })], Object.keys(FILES)],
  ["a route's types", [deflate(), deflate({ types: ['image/*'] })], ['logo.png', 'data']],
  ['no-gzip', [setEnv('no-gzip'), deflate()], []],
  ['DEFLATE by type', [byType('DEFLATE')], ['a.json', 'data']],
  ['BROTLI_COMPRESS by type', [byType('BROTLI_COMPRESS')], ['a.json', 'data']],
]) {
  test(`${name}: a part for [${parts}], and 304 for the rest`, async (t) => {
    const server = await serve(t, express().use(...steps, express.static(folderWith(t, FILES), options)));
    for (const file of Object.keys(FILES)) {
      const { etag, 'last-modified': date } = (await server.fetch(`/${file}`)).headers;
      const validators = { 'if-none-match': etag, 'if-modified-since': date, ...extra };
      assert.equal((await server.fetch(`/${file}`, { headers: validators })).status, 304);
      const headers = { ...validators, 'accept-encoding': 'identity', range: 'bytes=100-999' };
      const { status, raw } = await server.fetch(`/${file}`, { headers });
      assert.equal(status, parts.includes(file) ? 206 : 304, file);
      if (status === 206) assert.ok(raw.equals(PAGE.subarray(100, 1000)));
    }
  });
}

test('the Fetch entry hides the validators of a range, but not those of a write', async () => {
  const headers = { range: 'bytes=0-9', 'if-none-match': 'W/"v1"' };
  const echo = (request) => Response.json(request.headers.get('if-none-match'));
  const seen = async (path, method) =>
    (await fetchDeflate()(new Request(`http://127.0.0.1${path}`, { method, headers }), echo)).json();
  assert.deepEqual(
    [await seen('/a.json?v=1.mp4'), await seen('/film.mp4'), await seen('/a.json', 'PUT')],
    [null, 'W/"v1"', 'W/"v1"'],
  );
});

test('a route that compresses no such file gets the validators of its range back', async (t) => {
  const app = express().use(deflate(), deflate({ types: ['image/*'] }), express.static(folderWith(t, FILES)));
  const server = await serve(t, app);
  const { etag, 'last-modified': date } = (await server.fetch('/a.json')).headers;
  for (const validator of [{ 'if-modified-since': date }, { 'if-none-match': etag }])
    assert.equal(
      (await server.fetch('/a.json', { headers: { range: 'bytes=0-9', ...validator } })).status,
      304,
    );
});

for (const [name, compress, options] of [
  ['a weak tag', deflate(), {}],
  ['a strong tag that is kept', compression(), STRONG],
]) {
  test(`a client that may have part of a compressed file resumes by date or ${name}, and gets all of it`, async (t) => {
    const server = await serve(t, express().use(compress, express.static(folderWith(t, FILES), options)));
    for (const [file, accepted, status] of [
      ['a.json', 'gzip', 200],
      ['a.json', 'identity', 206],
      ['film.mp4', 'gzip', 206],
    ]) {
      const ask = (headers) =>
        server.fetch(`/${file}`, { headers: { 'accept-encoding': accepted, ...headers } });
      const { headers } = await ask();
      for (const validator of [headers['last-modified'], headers.etag]) {
        const reply = await ask({ range: 'bytes=100-', 'if-range': validator });
        assert.deepEqual(
          [reply.status, reply.body.equals(PAGE.subarray(status === 206 ? 100 : 0))],
          [status, true],
        );
      }
      assert.equal((await ask({ range: 'bytes=100-' })).status, 206);
    }
  });
}

test('a compressed copy has no date where its path suggests a type that is never compressed', async (t) => {
  const date = new Date(0).toUTCString();
  const sendsCsv = (_req, res) => res.set('Last-Modified', date).type('csv').send(PAGE);
  const forces = (ctx) => Object.assign(ctx, { compress: true, type: 'png', body: PAGE, lastModified: date });
  const rewrites = (req, res) =>
    deflate()(req, res, () => {
      req.url = '/a.csv';
      res.writeHead(200, { 'Last-Modified': date, 'Content-Type': 'text/csv' }).end(PAGE);
    });
  for (const [path, listener, hasDate] of [
    ['/a.exe', express4().use(deflate(), express4.static(folderWith(t, { 'a.exe': PAGE }))), false],
    ['/stats/example.com', express().use(deflate(), sendsCsv), false],
    ['/stats/example.com', express().use(compression(), sendsCsv), false],
    ['/stats/example.com', rewrites, false],
    ['/a.png', new Koa().use(forKoa()).use(forces).callback(), false],
    ['/stats/example', express().use(deflate(), sendsCsv), true],
    ['/a.com', express().use(deflate(), deflate({ types: ['*/*'] }), sendsCsv), true],
  ]) {
    const { coding, headers } = await (await serve(t, listener)).fetch(path);
    assert.deepEqual([path, coding, 'last-modified' in headers], [path, 'gzip', hasDate]);
  }
});
