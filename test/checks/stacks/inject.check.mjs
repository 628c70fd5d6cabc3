// Uploads in requests that Fastify's inject() makes, which have no socket.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import Fastify from 'fastify';
import { inflateRequest } from 'mod-deflate';
import { MIB, PAGE, slices } from '../../support/bodies.mjs';
import { CODINGS, encode } from '../../support/net.mjs';

async function* slowly(body) {
  for (const piece of slices(body, 5000)) yield nextTurn(piece);
}

const PAYLOADS = {
  'a buffer': (body) => body,
  'a stream': (body) => Readable.from([body]),
  'a slow stream': (body) => Readable.from(slowly(body)),
};

for (const [kind, payloadOf] of Object.entries(PAYLOADS)) {
  test(`${kind} is inflated, or refused with its status`, { timeout: 20_000 }, async () => {
    const inflate = inflateRequest({ limit: MIB / 2 });
    const app = Fastify()
      .addHook('onRequest', (request, reply, done) => inflate(request.raw, reply.raw, done))
      .post('/', (request) => request.body);
    for (const coding of CODINGS) {
      const headers = { 'content-type': 'text/plain', 'content-encoding': coding };
      const post = (body) => app.inject({ method: 'POST', url: '/', headers, payload: payloadOf(body) });
      assert.ok((await post(encode(coding, PAGE))).rawPayload.equals(PAGE));
      for (const [body, status, code] of [
        [Buffer.concat([encode(coding, PAGE), PAGE]), 400, 'MOD_DEFLATE_CORRUPT'],
        [encode(coding, PAGE).subarray(0, -9), 400, 'MOD_DEFLATE_TRUNCATED'],
        [encode(coding, Buffer.alloc(MIB, PAGE)), 413, 'MOD_DEFLATE_TOO_LARGE'],
      ]) {
        const reply = await post(body);
        assert.deepEqual([reply.statusCode, reply.json().code], [status, code]);
      }
    }
  });
}
