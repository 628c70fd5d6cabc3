// Content that is stored compressed, and inflated only for the clients that need it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';
import deflate, { inflateResponse } from 'mod-deflate';
import { PAGE } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { accepting, CODINGS, encode, exchange, PROTOCOLS, sends, serve } from '../support/net.mjs';

const unlessAccepted = inflateResponse({ unlessAccepted: true });
const GZIP = encode('gzip', PAGE);

/** A store that keeps Content-Encoding on its 304s, or leaves it out. */
function store(coding, { etag = '"v1"', has304Coding = false } = {}) {
  const body = encode(coding, PAGE);
  return (req, res) => {
    const isFresh = req.headers['if-none-match']?.includes(etag);
    const headers = { ETag: etag, 'Content-Encoding': isFresh && !has304Coding ? undefined : coding };
    if (isFresh) sends(undefined, headers, 304)(req, res);
    else sends(body, { ...headers, 'Content-Length': body.length })(req, res);
  };
}

const summary = ({ coding, headers }) => [coding, headers.etag, headers.vary, headers['content-length']];

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    for (const coding of CODINGS) {
      test(`${coding} passes untouched if it is accepted, and else is inflated, for HEAD too`, async () => {
        const stored = encode(coding, PAGE);
        const untouched = [coding, '"v1"', 'Accept-Encoding', `${stored.length}`];
        const inflated = [undefined, '"v1-gunzip"', 'Accept-Encoding', undefined];
        for (const [header, expected] of [
          [coding, untouched],
          ['*', untouched],
          [`identity, ${coding};q=0.1`, untouched],
          [`*, ${coding};q=0`, inflated],
          ['identity', inflated],
          [undefined, inflated],
        ]) {
          const ask = (method) =>
            exchange([unlessAccepted, store(coding)], { protocol, method, ...accepting(header) });
          const reply = await ask('GET');
          assert.deepEqual([summary(reply), summary(await ask('HEAD'))], [expected, expected], header);
          assert.ok(reply.raw.equals(expected === untouched ? stored : PAGE));
        }
      });
    }

    test('behind deflate(), each client gets a coding that it reads, and a 304 that agrees', async () => {
      for (const options of [{}, { has304Coding: true }, { etag: 'W/"v1"', has304Coding: true }]) {
        const steps = [deflate({ encodings: ['br', 'gzip'] }), unlessAccepted, store('gzip', options)];
        for (const [header, coding] of [['gzip, br', 'gzip'], ['br', 'br'], ['identity']]) {
          const first = await exchange(steps, { protocol, ...accepting(header) });
          assert.deepEqual([first.coding, first.body.equals(PAGE)], [coding, true]);
          const headers = { 'accept-encoding': header, 'if-none-match': first.headers.etag };
          const again = await exchange(steps, { protocol, headers });
          assert.deepEqual(
            [again.status, again.coding ?? coding, again.headers.etag, again.headers.vary],
            [304, coding, first.headers.etag, 'Accept-Encoding'],
          );
        }
      }
    });
  });
}

test('a cache that holds both forms is told which one this client gets', async () => {
  const steps = [unlessAccepted, store('gzip', { has304Coding: true })];
  for (const [header, etag] of Object.entries({ gzip: '"v1"', identity: '"v1-gunzip"' })) {
    const headers = { 'accept-encoding': header, 'if-none-match': '"v1", "v1-gunzip"' };
    assert.equal((await exchange(steps, { headers })).headers.etag, etag);
  }
});

test('of two codings, the client must accept both', async () => {
  const steps = [unlessAccepted, sends(encode('br', GZIP), { 'Content-Encoding': 'gzip, br' })];
  assert.equal((await exchange(steps, accepting('br, gzip'))).coding, 'gzip, br');
  assert.ok((await exchange(steps, accepting('br'))).raw.equals(PAGE));
});

test('a response that is the same for every client gets no Vary', async () => {
  for (const headers of [{}, { 'Content-Encoding': 'gzip', 'Cache-Control': 'no-transform' }]) {
    assert.equal((await exchange([unlessAccepted, sends(GZIP, headers)])).headers.vary, undefined);
  }
});

test('a later call keeps the option, unless it names it', async () => {
  const codingAfter = async (later) =>
    (await exchange([unlessAccepted, inflateResponse(later), store('gzip')])).coding;
  assert.deepEqual(
    [await codingAfter({ limit: '1mb' }), await codingAfter({ unlessAccepted: false })],
    ['gzip', undefined],
  );
  assert.throws(() => inflateResponse({ unlessAccepted: 1 }), /unlessAccepted must be/);
});

test('a proxy may ask its upstream for a coding that the client lacks', async (t) => {
  const upstream = await serve(t, store('gzip'));
  const askForGzip = (req, _res, next) =>
    next(void Object.assign(req.headers, { 'accept-encoding': 'gzip' }));
  const proxy = createProxyMiddleware({ target: upstream.origin });
  const server = await serve(t, express().use(unlessAccepted, askForGzip, proxy));
  assert.ok((await server.fetch('/', accepting('br'))).raw.equals(PAGE));
  assert.ok((await server.fetch()).raw.equals(GZIP));
});

test('a 304 by date has the ETag of its 200, although sendFile removes Content-Encoding', async (t) => {
  const root = folderWith(t, { 'page.html': GZIP });
  const headers = { ETag: '"v1"', 'Content-Encoding': 'gzip' };
  const app = express().use(deflate({ encodings: ['br', 'gzip'] }), unlessAccepted);
  const server = await serve(
    t,
    app.use((_req, res) => res.sendFile('page.html', { root, headers })),
  );
  for (const [header, etag] of Object.entries({
    gzip: '"v1"',
    br: '"v1-gunzip-br"',
    identity: '"v1-gunzip"',
  })) {
    const first = (await server.fetch('/', accepting(header))).headers;
    const again = await server.fetch('/', {
      headers: { 'accept-encoding': header, 'if-modified-since': first['last-modified'] },
    });
    assert.deepEqual([first.etag, again.status, again.headers.etag], [etag, 304, etag]);
  }
});

test('a 304 that names no coding varies, since its 200 may have', async () => {
  const { status, headers } = await exchange([unlessAccepted, store('gzip')], {
    headers: { 'if-none-match': '"v1"' },
  });
  assert.deepEqual([status, headers['content-encoding'], headers.vary], [304, undefined, 'Accept-Encoding']);
});

describe('a download that is resumed', () => {
  const FILES = { 'a.csv': GZIP, tile: GZIP, 'film.mp4': PAGE, 'packed.png': GZIP };
  const setHeaders = (res, path) => path.endsWith('mp4') || res.setHeader('Content-Encoding', 'gzip');
  for (const [name, inflate] of Object.entries({ unlessAccepted, 'no option': inflateResponse() })) {
    test(`with ${name} gets the whole body, the right part or an error`, async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      const server = await serve(
        t,
        express()
          .set('env', 'test')
          .use(inflate, express.static(folderWith(t, FILES), { setHeaders })),
      );
      const ask = async (file, start, accepted) => {
        const headers = { 'accept-encoding': accepted, range: `bytes=${start}-` };
        const { status, raw } = await server.fetch(`/${file}`, { headers });
        return [status, raw];
      };
      for (const start of [100, GZIP.length + 100]) {
        for (const file of ['a.csv', 'tile']) assert.deepEqual(await ask(file, start), [200, PAGE]);
        assert.deepEqual(await ask('film.mp4', start), [206, PAGE.subarray(start)]);
        // wget takes a 416 to mean that it has the whole file.
        assert.equal((await ask('packed.png', start))[0], 502);
      }
      assert.equal((await ask('film.mp4', PAGE.length))[0], 416);
      const forGzip = inflate === unlessAccepted ? [206, GZIP.subarray(100)] : [200, PAGE];
      assert.deepEqual(await ask('a.csv', 100, 'gzip'), forGzip);
    });
  }
});

test('a range of items is a whole body, as is a 200 that states its bytes', async () => {
  for (const [status, range, sent, expected = sent] of [
    [206, 'items=20-29', 'items 20-29/500'],
    [200, '0-24', '0-24/*'],
    [416, 'items=900-', 'items */500'],
    [200, undefined, `bytes 0-${GZIP.length - 1}/${GZIP.length}`, null],
  ]) {
    const handler = (req, res) =>
      sends(
        GZIP,
        { 'Content-Encoding': 'gzip', 'Content-Range': sent, 'X-Range': req.headers.range },
        status,
      )(req, res);
    const reply = await exchange([deflate(), inflateResponse(), handler], {
      headers: {
        range,
        'if-range': new Date(0).toUTCString(),
        'accept-encoding': range ? 'gzip' : 'identity',
      },
    });
    assert.deepEqual(
      [
        reply.status,
        reply.headers['x-range'],
        reply.headers['content-range'] ?? null,
        reply.raw.equals(PAGE),
      ],
      [status, range, expected, true],
    );
  }
});
