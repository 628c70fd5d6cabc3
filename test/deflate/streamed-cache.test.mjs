// Streams with a Content-Length, as static files are, and the cache.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import deflate from 'mod-deflate';
import { flipped, MIB, PAGE, slices } from '../support/bodies.mjs';
import { liveBytes } from '../support/memory.mjs';
import { CODINGS, chain, deferred, serve } from '../support/net.mjs';
import { stopClocks } from '../support/timers.mjs';

const FILE = Buffer.alloc(3 * MIB, PAGE);

/** Writes through one buffer, which it reuses as soon as it may. */
async function writeInPieces(res, body) {
  const scratch = Buffer.alloc(65536);
  for (const piece of slices(body, scratch.length)) {
    await new Promise((done) => res.write(scratch.subarray(0, piece.copy(scratch)), done));
  }
}

async function start(t, options) {
  stopClocks(t);
  let arrived;
  const server = await serve(
    t,
    chain(deflate({ cache: {}, encodings: CODINGS, ...options }), (_req, res) => arrived.resolve(res)),
  );
  async function open(length, coding = 'gzip') {
    arrived = deferred();
    const reply = server.fetch('/', { headers: { 'accept-encoding': coding } });
    const res = await arrived.promise;
    return { res: res.writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': length }), reply };
  }
  /** Returns whether the body came from the cache. */
  async function send(body, { coding, length = body.length } = {}) {
    const { res, reply } = await open(length, coding);
    await writeInPieces(res, body);
    res.end();
    assert.ok((await reply).body.equals(body));
    return res.locals.deflate.cached === true;
  }
  const thrice = async (...args) => [await send(...args), await send(...args), await send(...args)];
  return { open, send, thrice };
}

for (const coding of CODINGS) {
  test(`${coding}: a stream of 3 MB is a hit the third time`, async (t) => {
    assert.deepEqual(await (await start(t)).thrice(FILE, { coding }), [false, false, true]);
  });
}

// With 7 MB there is room for one partial body at most, and with 4 MB for none.
for (const maxBytes of ['16mb', '7mb', '4mb']) {
  test(`within ${maxBytes}, a body that differs from the cached one anywhere gets its own bytes`, async (t) => {
    const { open, send } = await start(t, { cache: { maxBytes } });
    for (let n = 0; n < 2; n += 1) {
      const { res, reply } = await open(FILE.length);
      (await res.end(FILE)) && (await reply);
    }
    for (const at of [0, 65535, 65536, MIB + 1, FILE.length - 1])
      assert.equal(await send(flipped(FILE, at)), false);
    assert.equal(await send(Buffer.concat([FILE, PAGE]), { length: FILE.length }), false);
    assert.equal(await send(FILE), true);
  });
}

test('two files of one length are both hits', async (t) => {
  const { send, thrice } = await start(t);
  const other = flipped(FILE, 2 * MIB);
  await thrice(FILE);
  await thrice(other);
  assert.deepEqual([await send(FILE), await send(other), await send(FILE)], [true, true, true]);
});

test('a flush or a close while a stream matches sends what it has written so far', async (t) => {
  const { open, thrice } = await start(t);
  await thrice(PAGE);
  for (const [interrupt, rest] of [
    [(res) => res.flush(), PAGE.subarray(200_000)],
    [(res) => res.end(PAGE.subarray(200_000)).destroy()],
  ]) {
    const { res, reply } = await open(PAGE.length);
    await writeInPieces(res, PAGE.subarray(0, 200_000));
    interrupt(res);
    if (rest) res.end(await nextTurn(rest));
    assert.deepEqual([(await reply).body.equals(PAGE), res.locals.deflate.cached], [true, undefined]);
  }
});

for (const [bodies, bodyOf, limit] of [
  ['one body share one copy', () => FILE, 8 * MIB],
  ['different bodies stay within half of the cache, plus a batch each', (n) => flipped(FILE, n), 24 * MIB],
]) {
  test(`twenty streams of ${bodies}`, async (t) => {
    const { open } = await start(t);
    const streams = [];
    while (streams.length < 20) streams.push({ ...(await open(FILE.length)), body: bodyOf(streams.length) });
    const before = liveBytes();
    await Promise.all(streams.map(({ res, body }) => writeInPieces(res, body.subarray(0, -1))));
    const growth = liveBytes() - before;
    for (const { res, body } of streams) res.end(body.subarray(-1));
    for (const { reply, body } of streams) assert.ok((await reply).body.equals(body));
    assert.ok(growth < limit, `${growth} bytes`);
  });
}

test('the room for partial bodies comes back when their clients leave', async (t) => {
  const { open, thrice } = await start(t);
  for (let n = 0; n < 4; n += 1) {
    const { res, reply } = await open(FILE.length + n + 1);
    await writeInPieces(res, PAGE);
    res.destroy();
    await reply;
  }
  assert.deepEqual(await thrice(FILE), [false, false, true]);
});
