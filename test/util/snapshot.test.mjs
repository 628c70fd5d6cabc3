// Responses that send one buffer share a copy of it, for as long as its bytes stay the same.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import deflate from 'mod-deflate';
import { MIB, PAGE } from '../support/bodies.mjs';
import { liveBytes } from '../support/memory.mjs';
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

test('a buffer that has changed between two responses is copied again', async (t) => {
  const [first, second] = await open(t, slow, fast);
  const body = Buffer.from(PAGE.subarray(0, 50_000));
  first.send(body);
  second.send(body.fill('!', 49_999));
  body.fill(0);
  assert.ok((await first.reply).body.equals(PAGE.subarray(0, 50_000)));
  assert.equal((await second.reply).text, `${PAGE.subarray(0, 49_999)}!`);
});

test('eight responses that wait with one buffer hold one copy of it', async (t) => {
  const responses = await open(t, ...Array(8).fill(fast));
  const body = Buffer.alloc(4 * MIB, PAGE);
  const before = liveBytes();
  for (const { send } of responses) send(body);
  const growth = liveBytes() - before;
  assert.ok(growth < 2 * body.length, `${growth} bytes`);
  for (const { reply } of responses) assert.ok((await reply).body.equals(body));
});
