// inflateRequest before the readers that people use.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import express5 from 'express';
import express4 from 'express4';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { inflateRequest } from 'mod-deflate';
import multer from 'multer';
import { JSON_TEXT, MIB, noise, PAGE, zerosInGzip } from '../support/bodies.mjs';
import { CODINGS, deferred, echo, encode, post, serve } from '../support/net.mjs';
import { dial } from '../support/wire.mjs';

const typed = (type, coding, body) => post(coding, body, { 'content-type': type });

for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
  describe(name, () => {
    // The test environment keeps Express from logging each refusal.
    const app = () => express().set('env', 'test').use(inflateRequest());

    test('express.json()', async (t) => {
      const server = await serve(
        t,
        app().use(express.json({ limit: '50mb' }), (req, res) => res.json(req.body)),
      );
      const send = (coding, body) => server.fetch('/', typed('application/json', coding, body));
      for (const coding of CODINGS) {
        assert.deepEqual(
          JSON.parse((await send(coding, encode(coding, JSON_TEXT))).text),
          JSON.parse(JSON_TEXT),
        );
      }
      const truncated = await send('gzip', encode('gzip', JSON_TEXT).subarray(0, -4));
      assert.equal(truncated.status, 400);
      assert.match(truncated.text, /gzip body is truncated/);
      assert.equal((await send('gzip', zerosInGzip(5000))).status, 413);
      const unknown = await send('lzma', '{}');
      assert.deepEqual([unknown.status, unknown.headers['accept-encoding']], [415, CODINGS.join(', ')]);
    });

    test("the parser's own limit counts plain bytes", async (t) => {
      const server = await serve(t, app().use(express.json(), assert.fail));
      for (const body of [encode('gzip', JSON_TEXT), zerosInGzip(5000)]) {
        assert.equal((await server.fetch('/', typed('application/json', 'gzip', body))).status, 413);
      }
    });

    for (const coding of CODINGS) {
      test(`the rest of a ${coding} body that the parser has refused is dropped without inflating`, async (t) => {
        const server = await serve(
          t,
          app().use(express.text({ limit: '100kb' }), (req, res) => res.send(req.body)),
        );
        const send = (body) => server.fetch('/', typed('text/plain', coding, encode(coding, body)));
        assert.equal((await send(Buffer.alloc(24 * MIB, noise(MIB)))).status, 413);
        const { output } = (await server.locals()).inflate;
        assert.ok(output < MIB / 2, `${output} bytes`);
        assert.equal((await send('the next')).text, 'the next');
      });
    }

    test('a body that a parser has already read is left alone', async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      const parsed = express().use(express.json(), inflateRequest(), (req, res) => res.json(req.body));
      const reply = await (await serve(t, parsed)).fetch(
        '/',
        typed('application/json', 'gzip', encode('gzip', '[1]')),
      );
      assert.equal(reply.text, '[1]');
    });

    test('an empty body is no damaged one', async (t) => {
      const server = await serve(
        t,
        app().use(express.raw({ type: () => true }), (req, res) => res.json(req.body.length)),
      );
      for (const framing of [{ 'content-length': 0 }, { 'transfer-encoding': 'chunked' }])
        assert.equal((await server.fetch('/', post('gzip', undefined, framing))).text, '0');
    });

    test('a proxy forwards all of a DELETE or an OPTIONS', async (t) => {
      const upstream = await serve(t, echo);
      const server = await serve(t, app().use(createProxyMiddleware({ target: upstream.origin })));
      for (const method of ['DELETE', 'OPTIONS']) {
        for (const coding of CODINGS) {
          const body = encode(coding, PAGE);
          const options = { ...post(coding, body, { 'content-length': body.length }), method };
          assert.ok((await server.fetch('/', options)).body.equals(PAGE));
        }
      }
    });

    test('the parser reads a DELETE whose client has closed its side', async (t) => {
      // Express leaves a Router in a later turn of the event loop.
      for (const mounted of [inflateRequest(), express.Router().use(inflateRequest())]) {
        const parsed = deferred();
        const handler = (req, res) => res.end(parsed.resolve(req.body));
        const server = await serve(t, express().use(mounted, express.json(), handler));
        const body = encode('gzip', '{"ids":[1,2]}');
        const head = `DELETE / HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length}\r\n\r\n`;
        dial(server).socket.end(Buffer.concat([Buffer.from(head), body]));
        assert.deepEqual(await parsed.promise, { ids: [1, 2] });
      }
    });

    test('multer', async (t) => {
      const server = await serve(
        t,
        app().use(multer().single('page'), (req, res) => res.send(req.file.buffer)),
      );
      const form = new FormData();
      form.append('page', new Blob([PAGE]), 'page.html');
      const encoded = new Response(form);
      const type = encoded.headers.get('content-type');
      const gzip = encode('gzip', await buffer(encoded.body));
      assert.ok((await server.fetch('/', typed(type, 'gzip', gzip))).body.equals(PAGE));
      for (const length of [5000, -4]) {
        assert.equal((await server.fetch('/', typed(type, 'gzip', gzip.subarray(0, length)))).status, 400);
      }
    });

    test('a proxy forwards the plain body, and never a partial one as whole', async (t) => {
      const failed = deferred();
      const upstream = await serve(t, (req, res) =>
        buffer(req).then((body) => res.end(`${req.headers['content-encoding']} ${body}`), failed.resolve),
      );
      const error = (cause, _req, res) => res.headersSent || res.sendStatus(cause.status ?? 502);
      const server = await serve(
        t,
        app().use(createProxyMiddleware({ target: upstream.origin, on: { error } })),
      );
      const gzip = encode('gzip', PAGE);
      assert.equal((await server.fetch('/', typed('text/html', 'gzip', gzip))).text, `undefined ${PAGE}`);
      assert.equal((await server.fetch('/', typed('text/html', 'gzip', gzip.subarray(0, -4)))).status, 400);
      assert.equal((await failed.promise).code, 'ECONNRESET');
    });
  });
}
