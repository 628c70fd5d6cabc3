// Adapters that run Express with no socket.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import serverlessExpress from '@codegenie/serverless-express';
import express5 from 'express';
import express4 from 'express4';
import deflate, { inflateRequest, inflateResponse } from 'mod-deflate';
import serverlessHttp from 'serverless-http';
import { JSON_TEXT, MIB, PAGE, SMALL, zerosInGzip } from '../../support/bodies.mjs';
import { hasDictionaries, holding } from '../../support/dictionaries.mjs';
import { CODINGS, decode, encode, sends, streams } from '../../support/net.mjs';

const ADAPTERS = {
  '@codegenie/serverless-express': (app) => serverlessExpress({ app }),
  'serverless-http': serverlessHttp,
};

for (const [adapter, adapt] of Object.entries(ADAPTERS)) {
  for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
    describe(`${adapter}, ${name}`, () => {
      async function invoke(steps, headers, body) {
        const event = {
          version: '2.0',
          rawPath: '/',
          rawQueryString: '',
          headers: { 'accept-encoding': 'gzip', ...headers },
          requestContext: { http: { method: body ? 'POST' : 'GET', path: '/', sourceIp: '127.0.0.1' } },
          body: body?.toString('base64'),
          isBase64Encoded: true,
        };
        const result = await adapt(express().set('env', 'test').use(steps))(event, {});
        const coding = result.headers['content-encoding'];
        const raw = Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8');
        return { status: result.statusCode, coding, body: decode(coding, raw) };
      }

      test('whole bodies of every size, and streams', async () => {
        for (const body of [SMALL, PAGE.subarray(0, 60_000), Buffer.alloc(MIB, PAGE)]) {
          const endsInAMicrotask = async (_req, res) => {
            res.type('html').write(body);
            await null;
            res.end();
          };
          for (const handler of [
            (_req, res) => res.type('html').send(body),
            streams(body),
            endsInAMicrotask,
          ]) {
            const reply = await invoke([deflate(), handler]);
            assert.deepEqual([reply.status, reply.coding, reply.body.equals(body)], [200, 'gzip', true]);
          }
        }
      });

      test('zstd and dcz, which it would take for text, are not sent', {
        skip: !hasDictionaries,
      }, async () => {
        const middleware = deflate({
          encodings: ['zstd', 'br', 'gzip'],
          dictionaries: [{ match: '/*', content: SMALL }],
        });
        for (const [accepted, coding] of [
          ['gzip, br, zstd, dcz', 'br'],
          ['*', 'br'],
          ['zstd', undefined],
        ]) {
          const reply = await invoke(
            [middleware, sends(PAGE)],
            holding(SMALL, { 'accept-encoding': accepted }).headers,
          );
          assert.deepEqual([reply.coding, reply.body.equals(PAGE)], [coding, true]);
        }
      });

      test('an inflated response', async () => {
        const handler = sends(encode('br', PAGE), { 'Content-Encoding': 'br' });
        assert.ok((await invoke([deflate(), inflateResponse(), handler])).body.equals(PAGE));
      });

      const post = (steps, coding, body) =>
        invoke(
          [deflate(), inflateRequest(), ...steps],
          { 'content-encoding': coding, 'content-type': 'application/json' },
          body,
        );
      for (const [reader, steps] of Object.entries({
        'a body parser': [express.json({ limit: '50mb' }), (req, res) => res.json(req.body)],
        'data events': [(req, res, next) => req.on('error', next).pipe(res.type('json'))],
      })) {
        test(`uploads, read by ${reader}`, async () => {
          for (const coding of CODINGS) {
            assert.deepEqual(
              JSON.parse((await post(steps, coding, encode(coding, JSON_TEXT))).body),
              JSON.parse(JSON_TEXT),
            );
          }
        });
      }

      test('uploads are held to the limits', async () => {
        for (const read of [
          express.json({ limit: '50mb' }),
          (req, res, next) => buffer(req).then((body) => res.end(body), next),
        ]) {
          assert.equal((await post([read], 'gzip', zerosInGzip(200))).status, 413);
          assert.equal((await post([read], 'gzip', encode('gzip', JSON_TEXT).subarray(0, -4))).status, 400);
        }
      });
    });
  }
}
