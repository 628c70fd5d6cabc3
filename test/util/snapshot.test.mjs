// A buffer is used again only when no response reads it any more.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import deflate from 'mod-deflate';
import { noise, PAGE } from '../support/bodies.mjs';
import { chain, deferred, sends, serve } from '../support/net.mjs';

/** Opens one request for each middleware, and returns the server's side of each with its reply. */
function open(t, ...middleware) {
  return Promise.all(
    middleware.map(async (each) => {
      const arrived = deferred();
      const server = await serve(
        t,
        chain(each, (_req, res) => arrived.resolve(res)),
      );
      const reply = server.fetch('/', { headers: { 'accept-encoding': 'gzip, br' } });
      const res = await arrived.promise;
      return { send: (body) => sends(body)(res.req, res), reply };
    }),
  );
}
const fast = deflate({ cache: false });
const slow = deflate({ cache: false, encodings: ['br'], brotli: { quality: 11 } });

test('a copy that has gone back to the pool is not used for the same buffer again', async (t) => {
  const [first, second, other] = await open(t, fast, slow, fast);
  const body = Buffer.from(PAGE.subarray(0, 200_000));
  first.send(body);
  await first.reply;
  second.send(body);
  other.send(noise(body.length));
  assert.ok((await second.reply).body.equals(body));
});

test('a copy that two responses share does not go back to the pool when the first is done', async (t) => {
  const [first, second, other] = await open(t, fast, slow, fast);
  const body = Buffer.from(PAGE.subarray(0, 200_000));
  first.send(body);
  second.send(body);
  await first.reply;
  other.send(noise(body.length));
  assert.ok((await second.reply).body.equals(body));
});
