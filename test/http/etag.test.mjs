import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import express from 'express';
import fc from 'fast-check';
import deflate, { inflateResponse } from 'mod-deflate';
import sirv from 'sirv';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { CODINGS, chain, encode, exchange, PROTOCOLS, sends, serve, streams } from '../support/net.mjs';
import { check } from '../support/sequences.mjs';
import '../support/empty-cache.mjs';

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
  for (const [steps, held, status, accepted = 'gzip'] of [
    [[deflate()], '"v1-gzip"', 200],
    [[deflate({ encodings: ['br', 'gzip'] })], '"v1-br"', 200],
    [[deflate({ etag: 'weak' })], 'W/"v1"', 200],
    [[inflateResponse()], '"v1-gunzip"', 200],
    [[deflate()], '"v1"', 206],
    [[deflate(), deflate({ etag: 'keep' })], '"v1-gzip"', 206, 'identity'],
  ]) {
    const server = await serve(t, chain(...steps, files));
    const reply = await server.fetch('/', {
      headers: { range: 'bytes=100-', 'if-range': held, 'accept-encoding': accepted },
    });
    assert.deepEqual(
      [reply.status, reply.body.equals(PAGE.subarray(status === 206 ? 100 : 0))],
      [status, true],
      held,
    );
  }
});

test("a handler gets its own tag back for every tag, coding and kind of response, and no other tag's", async (t) => {
  const endings = fc.array(fc.constantFrom('-', '-gzip', '-br', '-gunzip', '-identity', '-dcz.0a', 'x'), {
    maxLength: 3,
  });
  const tags = fc
    .tuple(fc.constantFrom('"v1"', 'W/"v1"', 'v1'), endings)
    .map(([tag, parts]) => tag.replace('v1', `v1${parts.join('')}`));
  const KINDS = {
    page: (ETag) => sends(SMALL, { ETag }),
    stream: (ETag) => streams(SMALL, { ETag }),
    tiny: (ETag) => sends('hi', { ETag }),
    image: (ETag) => sends(SMALL, { ETag, 'Content-Type': 'image/png' }),
    encoded: (ETag) => sends(encode('gzip', SMALL), { ETag, 'Content-Encoding': 'gzip' }),
    empty: (ETag) => sends('', { ETag }, 204),
  };
  const compress = deflate({ encodings: CODINGS });
  const STACKS = [[compress], [compress, inflateResponse()], [inflateResponse({ unlessAccepted: true })]];
  let listener;
  const server = await serve(t, (req, res) => listener(req, res));
  const cases = [
    tags,
    fc.constantFrom(...Object.keys(KINDS)),
    fc.constantFrom(...CODINGS, 'identity'),
    fc.nat(2),
  ];
  const property = fc.asyncProperty(...cases, async (tag, kind, coding, stack) => {
    const ask = (handler, method, headers) => {
      listener = chain(...STACKS[stack], handler);
      return server.fetch('/film.mp4', { method, headers: { 'accept-encoding': coding, ...headers } });
    };
    const held = (await ask(KINDS[kind](tag), 'GET')).headers.etag;
    const echo = ({ headers }, res) =>
      res.end(JSON.stringify([headers['if-match'], headers['if-none-match']]));
    assert.deepEqual(JSON.parse((await ask(echo, 'PUT', { 'if-match': held, 'if-none-match': held })).text), [
      tag,
      tag,
    ]);
    const revalidates = (req, res) =>
      sends('', { ETag: tag }, req.headers['if-none-match'] === tag ? 304 : 200)(req, res);
    const again = await ask(revalidates, 'GET', { 'if-none-match': held });
    assert.deepEqual([again.status, again.headers.etag], [304, held]);
  });
  await check(property, 400);
});

test('a client that holds the tag "build-gzip" of an upstream does not match its "build"', async (t) => {
  let tag = '"build-gzip"';
  const app = express().use(deflate(), (req, res) => {
    if (req.method === 'PUT') res.sendStatus(req.get('If-Match') === tag ? 204 : 412);
    else res.set('ETag', tag).type('png').send(SMALL);
  });
  const server = await serve(t, app);
  const { etag } = (await server.fetch()).headers;
  const statuses = async () => [
    (await server.fetch('/', { method: 'PUT', headers: { 'if-match': etag } })).status,
    (await server.fetch('/', { headers: { 'if-none-match': etag } })).status,
  ];
  assert.deepEqual(await statuses(), [204, 304]);
  tag = '"build"';
  assert.deepEqual(await statuses(), [412, 200]);
});

test("WebDAV's If has the handler's tags", async () => {
  const header = (tag) => `<http://a/b-gzip> (["${tag}"]) (Not <urn:lock-gzip> [W/"${tag}"])`;
  for (const held of ['v1-gzip', 'v1-gunzip', 'v1-gunzip-gzip']) {
    const steps = [deflate(), inflateResponse(), (req, res) => res.end(req.headers.if)];
    assert.equal(
      (await exchange(steps, { method: 'PUT', headers: { if: header(held) } })).text,
      header('v1'),
    );
  }
});

test('a plain copy whose tag ends like ours keeps its ranges', async (t) => {
  const setHeaders = (res) => res.setHeader('ETag', '"v1-gzip"');
  const server = await serve(
    t,
    express().use(deflate(), express.static(folderWith(t, { 'a.png': PAGE }), { setHeaders })),
  );
  const { etag } = (await server.fetch('/a.png')).headers;
  assert.equal(
    (await server.fetch('/a.png', { headers: { range: 'bytes=1-', 'if-range': etag } })).status,
    206,
  );
});

test('a signed response keeps its tag if the signature covers that', async () => {
  for (const ETag of ['"v1-gzip"', '"v1-gunzip"']) {
    const tagWith = async (signature) =>
      (await exchange([deflate(), inflateResponse(), sends(SMALL, { ETag, ...signature })])).headers.etag;
    assert.equal(await tagWith({ 'Signature-Input': 'a=("etag")' }), ETag);
    assert.equal(await tagWith({ Signature: 'headers="date etag"' }), ETag);
    assert.match(await tagWith({ 'Signature-Input': 'a=("content-digest")' }), /-identity"$/);
  }
});
