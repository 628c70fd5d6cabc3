// The Fastify plugin behind @fastify/aws-lambda, which makes its requests with inject().
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import awsLambda from '@fastify/aws-lambda';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import deflate from 'mod-deflate/fastify';
import serverless from 'serverless-http';
import { PAGE, slices } from '../../support/bodies.mjs';
import { CODINGS, decode, encode } from '../../support/net.mjs';

const TEXT = PAGE.toString();
const stream = () => Readable.from(slices(Buffer.from(TEXT), 20_000), { objectMode: false });
const BODIES = { string: () => TEXT, node: stream, web: () => Readable.toWeb(stream()) };

for (const [version, Fastify] of Object.entries({ 'Fastify 4': Fastify4, 'Fastify 5': Fastify5 })) {
  test(version, async () => {
    const app = Fastify();
    const handler = awsLambda(app);
    await app.register(deflate, { encodings: CODINGS, inflateRequest: { limit: '1kb' } });
    app.get('/:kind', (request, reply) => reply.type('text/html').send(BODIES[request.params.kind]()));
    app.post('/', (request) => request.body);
    const invoke = (rawPath, headers, body) =>
      handler({
        version: '2.0',
        rawPath,
        headers,
        requestContext: { http: { method: body ? 'POST' : 'GET' } },
        body: body?.toString('base64'),
        isBase64Encoded: true,
      });

    for (const coding of CODINGS) {
      for (const kind of Object.keys(BODIES)) {
        const { headers, body, isBase64Encoded } = await invoke(`/${kind}`, { 'accept-encoding': coding });
        const raw = Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8');
        assert.deepEqual(
          [kind, headers['content-encoding'], `${decode(coding, raw)}` === TEXT],
          [kind, coding, true],
        );
      }
      const upload = (body) =>
        invoke('/', { 'content-type': 'text/plain', 'content-encoding': coding }, body);
      assert.equal((await upload(encode(coding, 'hello'))).body, 'hello');
      assert.equal((await upload(encode(coding, TEXT))).statusCode, 413);
      assert.equal((await upload(encode(coding, 'hello').subarray(0, -3))).statusCode, 400);
    }
  });
}

test('serverless-http damages a binary body of a Fastify app, but not one of its server', async () => {
  const app = await Fastify5().register(deflate);
  await app.get('/', () => TEXT).ready();
  const bytesThrough = async (target) => {
    const { body, isBase64Encoded } = await serverless(target)({
      version: '2.0',
      rawPath: '/',
      headers: { 'accept-encoding': 'gzip' },
      requestContext: { http: { method: 'GET' } },
    });
    return Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8');
  };
  assert.equal(String(decode('gzip', await bytesThrough(app.server))), TEXT);
  const damaged = await bytesThrough(app);
  assert.throws(() => decode('gzip', damaged), /header/);
});
