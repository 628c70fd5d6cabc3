import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';
import deflate, { inflateResponse } from 'mod-deflate';
import { flipped, GZIP, MIB, noise, PAGE, SMALL, slices, zerosInGzip } from '../support/bodies.mjs';
import { CODINGS, chain, deferred, encode, exchange, PROTOCOLS, sends, serve } from '../support/net.mjs';

const GZIPPED = { 'Content-Encoding': 'gzip' };
const outcome = (server) =>
  server.fetch().then(
    (reply) => (reply.complete ? reply.status : 'cut'),
    () => 'cut',
  );

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    async function connect(t, options) {
      const arrived = deferred();
      const server = await serve(
        t,
        chain(inflateResponse(options), (_req, res) => arrived.resolve(res)),
        protocol,
      );
      const response = server.open();
      const res = await arrived.promise;
      res.setHeader('Content-Encoding', 'gzip');
      return { res, response };
    }

    for (const [coding, body] of [
      ...CODINGS.map((each) => [each, encode(each, PAGE)]),
      ['X-Gzip, br', encode('br', GZIP)],
    ]) {
      test(`decodes ${coding}, whole and streamed`, async () => {
        const headers = {
          'Content-Encoding': coding,
          'Content-Length': body.length,
          'Content-MD5': 'x',
          'Repr-Digest': 'x',
          'Accept-Ranges': 'bytes',
        };
        const streams = (_req, res) => Readable.from(slices(body, 999)).pipe(res.writeHead(200, headers));
        for (const handler of [sends(body, headers), streams]) {
          const reply = await exchange([inflateResponse(), inflateResponse(), handler], { protocol });
          assert.ok(reply.raw.equals(PAGE));
          for (const name of Object.keys(headers)) assert.equal(reply.headers[name.toLowerCase()], undefined);
        }
      });
    }

    for (const [name, headers, status] of [
      ['204', {}, 204],
      ['304', {}, 304],
      ['a signed response', { 'Signature-Input': 'a=("content-digest")' }, 200],
      ['no-transform', { 'Cache-Control': 'public, No-Transform' }, 200],
      ['an unknown coding', { 'Content-Encoding': 'gzip, aes128gcm' }, 200],
    ]) {
      test(`leaves ${name} alone`, async () => {
        const handler = sends(GZIP, { ...GZIPPED, ETag: '"v1"', Date: 'then', ...headers }, status);
        const reply = await exchange([inflateResponse(), handler], { protocol });
        const bare = await exchange([handler], { protocol });
        assert.deepEqual([reply.status, reply.headers, reply.raw], [bare.status, bare.headers, bare.raw]);
      });
    }

    test("HEAD gets GET's headers and no decoder", async (t) => {
      const gunzip = t.mock.method(zlib, 'createInflateRaw');
      const handler = sends('junk', { ...GZIPPED, ETag: '"v1"', 'Content-Length': 4 });
      const { status, coding, headers } = await exchange([inflateResponse(), handler], {
        protocol,
        method: 'HEAD',
      });
      assert.deepEqual(
        [status, coding, headers.etag, headers['content-length']],
        [200, undefined, '"v1-gunzip"', undefined],
      );
      assert.equal(gunzip.mock.callCount(), 0);
    });

    const withName = Buffer.concat([
      GZIP.subarray(0, 10),
      Buffer.from('\x02\0abname\0note\0..', 'latin1'),
      GZIP.subarray(10),
    ]);
    withName[3] = 0b11110;
    for (const [name, coding, body, plain = PAGE] of [
      ...['\0\0\0\0', '\n', '\r\n', '\x1f', '<!-- cached -->'.repeat(9000)].map((padding) => [
        JSON.stringify(padding.slice(0, 15)),
        'gzip',
        Buffer.concat([GZIP, Buffer.from(padding)]),
      ]),
      ['two members', 'gzip', Buffer.concat([GZIP, GZIP, Buffer.from('\n')]), Buffer.concat([PAGE, PAGE])],
      ['every header field', 'gzip', Buffer.concat([withName, Buffer.from('\n')])],
      ...['deflate', 'br'].map((each) => ['a line feed', each, Buffer.concat([encode(each, PAGE), SMALL])]),
    ]) {
      test(`ignores padding after ${coding}: ${name}`, async () => {
        const headers = { 'Content-Encoding': coding };
        // Cut inside the header, the trailer and the padding.
        const cuts = [0, 1, 11, 15, GZIP.length - 8, GZIP.length - 3, GZIP.length, GZIP.length + 1, Infinity];
        const trickles = async (_req, res) => {
          res.writeHead(200, headers);
          for (const [at, cut] of cuts.slice(1).entries()) {
            await new Promise((done) => res.write(body.subarray(cuts[at], cut), () => setImmediate(done)));
          }
          res.end();
        };
        for (const handler of [sends(body, headers), trickles]) {
          const reply = await exchange([inflateResponse(), handler], { protocol });
          assert.deepEqual([reply.status, reply.complete, reply.raw.equals(plain)], [200, true, true]);
        }
      });
    }

    test('an empty body stays empty', async () => {
      const reply = await exchange([inflateResponse(), sends('', GZIPPED, 302)], { protocol });
      assert.deepEqual([reply.status, reply.complete, reply.text], [302, true, '']);
    });

    for (const [name, body, options, expected, cause] of [
      ['a missing trailer', GZIP.subarray(0, -8), {}, 502, /truncated/],
      ['padding for a trailer', Buffer.concat([GZIP.subarray(0, -8), Buffer.alloc(9)]), {}, 502, /checksum/],
      ['a truncated second member', Buffer.concat([GZIP, GZIP.subarray(0, 5)]), {}, 502, /truncated/],
      ['plain bytes', PAGE, {}, 502, /no gzip header/],
      ['a bad checksum', flipped(GZIP, GZIP.length - 6), {}, 502, /checksum/],
      ['a truncated body', GZIP.subarray(0, -1), {}, 502, /truncated/],
      ['a body over the limit', GZIP, { limit: '100kb' }, 502, /limit of 102400 bytes/],
      [
        'damage at the end of exactly 1 MiB',
        encode('gzip', noise(MIB)).subarray(0, -1),
        {},
        502,
        /truncated/,
      ],
      ['the same, from one batch', encode('gzip', Buffer.alloc(MIB)).subarray(0, -1), {}, 502, /truncated/],
      ['damage after the first MiB', encode('gzip', noise(2 * MIB)).subarray(0, -1), {}, 'cut', /truncated/],
      ['a bomb', zerosInGzip(100), {}, 'cut', /ratio/],
    ]) {
      test(`${name}: ${expected}`, async (t) => {
        const warn = t.mock.method(process, 'emitWarning', () => {});
        for (const stack of [[], [deflate()]]) {
          const server = await serve(
            t,
            chain(...stack, inflateResponse(options), sends(body, GZIPPED)),
            protocol,
          );
          assert.equal(await outcome(server), expected);
        }
        assert.match(warn.mock.calls[0].arguments[0], cause);
      });
    }

    test('there is no size limit by default', async () => {
      const steps = [inflateResponse({ ratioLimit: Infinity }), sends(zerosInGzip(101), GZIPPED)];
      assert.equal((await exchange(steps, { protocol })).raw.length, 101 * MIB);
    });

    test('each piece arrives at once, and a later truncation cuts the connection', async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      const { res, response } = await connect(t);
      res.write(zlib.gzipSync('first', { finishFlush: zlib.constants.Z_SYNC_FLUSH }));
      const reply = await response;
      await reply.until('first');
      res.end();
      assert.equal((await reply.finish()).complete, false);
    });
  });
}

describe('before http-proxy-middleware', () => {
  /** Buffers the body and then edits a header, as most rewriters do. */
  function shout(_req, res, next) {
    const { end } = res;
    const chunks = [];
    res.write = (chunk) => chunks.push(chunk) > 0;
    res.end = (last) => {
      const body = Buffer.concat(last ? [...chunks, last] : chunks)
        .toString()
        .toUpperCase();
      if (chunks.length > 0) res.setHeader('Content-Length', Buffer.byteLength(body));
      return end.call(res, body);
    };
    next();
  }
  async function proxyTo(t, handler, ...steps) {
    const upstream = await serve(t, express().use(handler));
    return serve(t, express().use(deflate(), ...steps, createProxyMiddleware({ target: upstream.origin })));
  }

  for (const [name, body, headers] of [
    ['gzip', GZIP, GZIPPED],
    ['plain', PAGE, {}],
  ]) {
    test(`a ${name} page is rewritten and compressed`, async (t) => {
      const reply = await (await proxyTo(t, sends(body, headers), shout, inflateResponse())).fetch();
      assert.deepEqual([reply.coding, reply.text], ['gzip', PAGE.toString().toUpperCase()]);
    });
  }

  test('conditional requests work through both filters', async (t) => {
    const upstream = (req, res) => {
      if (req.method === 'PUT') return res.sendStatus(req.get('If-Match') === '"v1"' ? 204 : 412);
      res
        .set({ ...GZIPPED, ETag: '"v1"' })
        .type('html')
        .send(GZIP);
    };
    const server = await proxyTo(t, upstream, inflateResponse(), deflate({ level: 1, etag: 'suffix' }));
    for (const [accepted, etag] of [
      ['gzip', '"v1-gunzip-gzip"'],
      ['identity', '"v1-gunzip"'],
    ]) {
      const fetch = (headers, method) =>
        server.fetch('/', { method, headers: { 'accept-encoding': accepted, ...headers } });
      assert.equal((await fetch()).headers.etag, etag);
      const again = await fetch({ 'if-none-match': etag });
      assert.deepEqual([again.status, again.headers.etag], [304, etag]);
      assert.equal((await fetch({ 'if-match': etag }, 'PUT')).status, 204);
    }
  });

  test('a damaged upstream body is a 502', async (t) => {
    t.mock.method(process, 'emitWarning', () => {});
    const damaged = encode('gzip', SMALL).subarray(0, -4);
    assert.equal(await outcome(await proxyTo(t, sends(damaged, GZIPPED), inflateResponse())), 502);
  });
});
