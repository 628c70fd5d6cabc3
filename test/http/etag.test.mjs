import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import express from 'express';
import deflate, { inflateResponse } from 'mod-deflate';
import sirv from 'sirv';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { chain, exchange, PROTOCOLS, sends, serve } from '../support/net.mjs';

const MODIFIED = 'Mon, 01 Jan 2024 00:00:00 GMT';
const appWith = (etag, ...middleware) =>
  express().use(middleware, (_req, res) =>
    res.set({ ETag: etag, 'Last-Modified': MODIFIED }).type('html').send(SMALL),
  );

for (const [mode, own, sent] of [
  ['suffix', '"v1"', '"v1-gzip"'],
  ['suffix', 'W/"v1"', 'W/"v1"'],
  ['suffix', 'v1', 'v1-gzip'],
  ['weak', '"v1"', 'W/"v1"'],
  ['weak', 'W/"v1"', 'W/"v1"'],
  ['keep', '"v1"', '"v1"'],
  ['remove', '"v1"', undefined],
]) {
  test(`etag '${mode}' sends ${own} as ${sent}, on the 200 and on its 304s`, async (t) => {
    const server = await serve(t, appWith(own, deflate({ etag: mode })));
    assert.equal((await server.fetch()).headers.etag, sent);
    for (const headers of [{ 'if-modified-since': MODIFIED }, ...(sent ? [{ 'if-none-match': sent }] : [])]) {
      const reply = await server.fetch('/', { headers });
      assert.deepEqual(
        [reply.status, reply.headers.etag, reply.headers.vary],
        [304, sent, 'Accept-Encoding'],
      );
    }
  });
}

test('a 304 for a compressed body loses the headers that describe the plain bytes', async () => {
  const described = {
    'Content-Length': SMALL.length,
    'Content-Digest': 'sha-256=:AA==:',
    'Accept-Ranges': 'bytes',
  };
  for (const [held, kept] of [
    ['"v1-gzip"', 0],
    ['"v1"', 3],
  ]) {
    const { status, headers } = await exchange([deflate(), sends('', { ETag: '"v1"', ...described }, 304)], {
      headers: { 'if-none-match': held },
    });
    const present = Object.keys(described).filter((name) => name.toLowerCase() in headers);
    assert.deepEqual([status, headers.etag, present.length], [304, held, kept]);
  }
});

test('a 304 names the variant that the client holds', async (t) => {
  const server = await serve(t, appWith('"v1"', deflate({ encodings: ['br', 'gzip'] })));
  for (const [held, accept, expected] of [
    ['"v1"', 'gzip', '"v1"'],
    ['"v1-gzip"', 'br, gzip', '"v1-gzip"'],
    ['"v0-br", "v1", "v1-gzip", "v1-br"', 'br, gzip', '"v1-br"'],
    ['"v1-gzip", "v1"', 'identity', '"v1"'],
    ['W/"v1-gzip"', 'gzip', '"v1-gzip"'],
  ]) {
    const reply = await server.fetch('/', { headers: { 'if-none-match': held, 'accept-encoding': accept } });
    assert.deepEqual([reply.status, reply.headers.etag], [304, expected]);
  }
});

test('a tag of a coding that the client cannot read gets the body', async (t) => {
  const server = await serve(t, appWith('"v1"', deflate({ encodings: ['br', 'gzip'] })));
  for (const [held, accept, expected] of [
    ['"v1-gzip"', 'identity', '"v1"'],
    ['W/"v1-gzip"', undefined, '"v1"'],
    ['"v1-gzip"', 'gzip;q=0, *', '"v1-br"'],
    ['"v1-br"', 'gzip', '"v1-gzip"'],
  ]) {
    const reply = await server.fetch('/', { headers: { 'if-none-match': held, 'accept-encoding': accept } });
    assert.deepEqual([reply.status, reply.headers.etag, reply.body], [200, expected, SMALL]);
  }
});

test('a 304 has the Vary and ETag of its 200, though the framework drops the type', async (t) => {
  const file = fileURLToPath(import.meta.url);
  for (const options of [{}, { filter: deflate.filter }]) {
    const app = express().use(deflate(options));
    app.get('/send/:type', (req, res) =>
      res.set({ ETag: '"v1"', 'Last-Modified': MODIFIED }).type(req.params.type).send(SMALL),
    );
    app.get('/file/:type', (req, res) => res.type(req.params.type).sendFile(file, { dotfiles: 'allow' }));
    const server = await serve(t, app);
    for (const path of ['/send/png', '/send/html', '/file/png', '/file/html']) {
      const { etag, vary, 'last-modified': modified } = (await server.fetch(path)).headers;
      assert.equal(vary, path.endsWith('png') ? undefined : 'Accept-Encoding');
      for (const headers of [{ 'if-none-match': etag }, { 'if-modified-since': modified }]) {
        const { status, headers: got } = await server.fetch(path, { headers });
        assert.deepEqual([status, got.vary, got.etag, got['content-type']], [304, vary, etag, undefined]);
      }
    }
  }
});

const echoConditions = (req, res) => {
  const raw = req.rawHeaders[req.rawHeaders.findIndex((name) => name.toLowerCase() === 'if-match') + 1];
  res.end(
    JSON.stringify([req.headers['if-match'], raw, req.headers['if-none-match'], req.headers['if-range']]),
  );
};
const CONDITIONS = { 'if-match': '"a,b-gzip", "c-br"', 'if-none-match': '*', 'if-range': '"v1-gzip"' };

for (const protocol of PROTOCOLS) {
  test(`${protocol}: the handler sees its own tags, except in If-Range`, async () => {
    const reply = await exchange([deflate(), echoConditions], {
      protocol,
      method: 'PUT',
      headers: CONDITIONS,
    });
    assert.deepEqual(JSON.parse(reply.text), ['"a,b", "c-br"', '"a,b", "c-br"', '*', '"v1-gzip"']);
  });
}

test('a route that keeps its tags gets the conditions as they were sent', async () => {
  const reply = await exchange([deflate(), deflate({ etag: 'keep' }), echoConditions], {
    headers: CONDITIONS,
  });
  assert.equal(JSON.parse(reply.text)[0], CONDITIONS['if-match']);
});

test('a plain response keeps its tag', async () => {
  assert.equal((await exchange([deflate(), sends('hi', { ETag: '"v1"' })])).headers.etag, '"v1"');
});

test('a Range for a body that we changed gets all of it, even from a handler that ignores If-Range', async (t) => {
  const files = sirv(folderWith(t, { 'index.html': PAGE }), {
    setHeaders: (res) => res.setHeader('ETag', '"v1"'),
  });
  for (const [steps, held, status] of [
    [[deflate()], '"v1-gzip"', 200],
    [[deflate({ encodings: ['br', 'gzip'] })], '"v1-br"', 200],
    [[deflate({ etag: 'weak' })], 'W/"v1"', 200],
    [[inflateResponse()], '"v1-gunzip"', 200],
    [[deflate()], '"v1"', 206],
    [[deflate(), deflate({ etag: 'keep' })], '"v1-gzip"', 206],
  ]) {
    const server = await serve(t, chain(...steps, files));
    const reply = await server.fetch('/', { headers: { range: 'bytes=100-', 'if-range': held } });
    assert.deepEqual(
      [reply.status, reply.body.equals(PAGE.subarray(status === 206 ? 100 : 0))],
      [status, true],
      held,
    );
  }
});
