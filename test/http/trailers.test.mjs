import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inflateRequest, inflateResponse } from 'mod-deflate';
import { GZIP, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { accepting, chain, exchange, HTML, PROTOCOLS, serve } from '../support/net.mjs';

const TRAILERS = { 'Content-Digest': 'sha-256=:AA==:', 'Server-Timing': 'db;dur=5', 'repr-digest': 'x' };
const KEPT = [['server-timing', 'db;dur=5']];

const SENDERS = {
  'a whole body': (res, body) => {
    res.write(body);
    res.addTrailers(TRAILERS);
    res.end();
  },
  'a stream': async (res, body) => {
    res.write(body);
    await nextTurn();
    res.addTrailers(TRAILERS);
    res.end();
  },
  'a body whose trailers are added first': (res, body) => {
    res.addTrailers(TRAILERS);
    res.write(body);
    res.end();
  },
};

function sending(send, body, headers) {
  return (_req, res) => {
    for (const [name, value] of Object.entries({ ...HTML, ...headers })) res.setHeader(name, value);
    send(res, body);
  };
}

for (const protocol of PROTOCOLS) {
  for (const [name, send] of Object.entries(SENDERS)) {
    describe(`${protocol}, ${name}`, () => {
      test('a compressed body loses the digests among its trailers, announced or not', async () => {
        for (const [announced, left] of [
          [{}, undefined],
          [{ Trailer: 'Content-Digest, Server-Timing' }, 'Server-Timing'],
          [{ Trailer: 'Content-Digest' }, undefined],
        ]) {
          const reply = await exchange([deflate(), sending(send, PAGE, announced)], { protocol });
          assert.deepEqual(
            [reply.coding, reply.body.equals(PAGE), reply.headers.trailer, Object.entries(reply.trailers)],
            ['gzip', true, left, KEPT],
          );
        }
      });

      test('an inflated body loses them too', async () => {
        const handler = sending(send, GZIP, { 'Content-Encoding': 'gzip' });
        const reply = await exchange([inflateResponse(), handler], { protocol });
        assert.deepEqual([reply.body.equals(PAGE), Object.entries(reply.trailers)], [true, KEPT]);
      });

      test('a plain body keeps them', async () => {
        const reply = await exchange([deflate(), sending(send, PAGE)], {
          protocol,
          ...accepting('identity'),
        });
        assert.deepEqual(Object.keys(reply.trailers), ['content-digest', 'server-timing', 'repr-digest']);
      });
    });
  }
}

test('one call of end keeps its other trailers, even if only a digest was announced', async () => {
  const send = (res, body) => {
    res.addTrailers(TRAILERS);
    res.end(body);
  };
  const announced = { Trailer: 'Content-Digest' };
  const compresses = [deflate(), sending(send, PAGE, announced)];
  const inflates = [inflateResponse(), sending(send, GZIP, { ...announced, 'Content-Encoding': 'gzip' })];
  for (const protocol of PROTOCOLS) {
    for (const steps of [compresses, inflates, [deflate(), ...inflates]]) {
      const reply = await exchange(steps, { protocol });
      assert.deepEqual([reply.body.equals(PAGE), Object.entries(reply.trailers)], [true, KEPT]);
    }
  }
});

test('an inflated upload loses the digests among its trailers', async (t) => {
  const handler = async (req, res) => {
    await buffer(req);
    res.end(JSON.stringify([Object.entries(req.trailers), req.rawTrailers]));
  };
  const server = await serve(t, chain(inflateRequest(), handler));
  const { request, response } = server.start('/', {
    method: 'POST',
    headers: { 'content-encoding': 'gzip' },
  });
  request.write(GZIP);
  request.addTrailers(TRAILERS);
  request.end();
  assert.deepEqual(JSON.parse((await (await response).finish()).text), [KEPT, ['Server-Timing', 'db;dur=5']]);
});
