// Streams with a Content-Length, as static files are, and the cache.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import deflate from 'mod-deflate';
import { flipped, MIB, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { liveBytes } from '../support/memory.mjs';
import { accepting, CODINGS, chain, deferred, localSocket, serve, streams } from '../support/net.mjs';
import { settled, stopClocks } from '../support/timers.mjs';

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
    const reply = server.fetch('/', accepting(coding));
    // A test may leave a download unfinished.
    reply.catch(() => {});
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
    const all = [];
    while (all.length < 20) all.push({ ...(await open(FILE.length)), body: bodyOf(all.length) });
    const before = liveBytes();
    await Promise.all(all.map(({ res, body }) => writeInPieces(res, body.subarray(0, -1))));
    const growth = liveBytes() - before;
    for (const { res, body } of all) res.end(body.subarray(-1));
    for (const { reply, body } of all) assert.ok((await reply).body.equals(body));
    assert.ok(growth < limit, `${growth} bytes`);
  });
}

test('two downloads that write a little and then pause leave their room to others', async (t) => {
  const { open, send, thrice } = await start(t);
  const large = [1, 2].map((seed) => noise(4 * MIB, seed));
  for (const body of large) {
    await send(body);
    const { res } = await open(body.length);
    await writeInPieces(res, body.subarray(0, 10_000));
    res.flush();
    await settled(() => res.locals.deflate.output);
  }
  assert.deepEqual(await thrice(FILE), [false, false, true]);
});

for (const coding of CODINGS) {
  test(`${coding}: streams that share only their length and their start are not stored`, async (t) => {
    const { send, thrice } = await start(t, { cache: { maxBytes: '1mb' } });
    const kept = PAGE.subarray(0, 200_000);
    await thrice(kept, { coding });
    for (const length of [100_000, 128 * 1024, 300_000]) {
      for (let at = 1; at <= 10; at += 1)
        await send(flipped(PAGE.subarray(0, length), length - at), { coding });
    }
    assert.equal(await send(kept, { coding }), true);
  });
}

/** Serves `bodyOf(n)` at `/n` as a stream with a length, to clients that may read nothing. */
async function serveFiles(t, options, bodyOf, protocol, ...before) {
  stopClocks(t);
  const responses = [];
  const handler = (req, res) => {
    const body = bodyOf(Number(req.url.slice(1)));
    responses.push(res);
    streams(body, { 'Content-Length': body.length })(req, res);
  };
  const server = await serve(t, chain(...before, deflate(options), handler), protocol, localSocket());
  async function stall(paths) {
    responses.length = 0;
    for (const path of paths) {
      await server.open(path);
      while (!(responses.at(-1).locals.deflate.output > 0)) await nextTurn();
    }
    await settled(() => responses.map((res) => res.locals.deflate.output).join());
  }
  return { ...server, stall };
}

const setsCookieLate = (_req, res, next) => {
  const { writeHead } = res;
  res.writeHead = (...args) => writeHead.apply(res.setHeader('Set-Cookie', 'a=1'), args);
  next();
};
const NOISE = noise(3 * MIB);

for (const [kind, bodyOf, ...before] of [
  ['different bodies', (n) => flipped(NOISE, n)],
  ['bodies that differ only at their ends', (n) => flipped(NOISE, NOISE.length - 1 - n)],
  ['one body that cannot be stored', () => NOISE, setsCookieLate],
]) {
  test(`twelve stalled readers of ${kind} take no more than the room for partial bodies`, async (t) => {
    const bodies = Array.from({ length: 12 }, (_, n) => bodyOf(n));
    const server = await serveFiles(t, { cache: {} }, (n) => bodies[n], 'HTTP/1.1', ...before);
    const live = liveBytes();
    await server.stall(bodies.map((_, n) => `/${n}`));
    const growth = liveBytes() - live;
    // Without the cache, each would take up to half a MiB.
    assert.ok(growth <= 8 * MIB + bodies.length * (MIB / 2), `${growth} bytes`);
  });
}

test('HTTP/2: eight unread hits share one output, and leave room on their session for a page', async (t) => {
  const file = Buffer.from(noise(1.5 * MIB).toString('hex'));
  const server = await serveFiles(t, { cache: {} }, (n) => [file, SMALL][n], 'HTTP/2');
  for (let n = 0; n < 2; n += 1) await server.fetch('/0');
  const live = liveBytes();
  await server.stall(Array(8).fill('/0'));
  assert.ok(liveBytes() - live < 2 * MIB);
  const { status, body } = await server.fetch('/1');
  assert.deepEqual([status, body], [200, SMALL]);
});
