import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import zlib from 'node:zlib';
import express from 'express';
import session from 'express-session';
import sharingCache from 'mod-deflate';
import dropIn from 'mod-deflate/compression';
import { noise, PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { gather } from '../support/gather.mjs';
import { accepting, CODINGS, chain, deferred, event, sends, serve, streams } from '../support/net.mjs';
import { stopClocks } from '../support/timers.mjs';

/** A server that sends whatever it is told next. `hits` says for each body whether it came from the cache. */
async function start(t, ...steps) {
  let handler;
  const server = await serve(
    t,
    chain(...steps, (req, res) => handler(req, res)),
  );
  async function fetch(next, options) {
    handler = next;
    const reply = await server.fetch('/', options);
    return Object.assign(reply, { cached: (await server.locals()).deflate.cached === true });
  }
  async function hits(bodies, headers, options) {
    let marks = '';
    for (const body of bodies) {
      const reply = await fetch(sends(body, headers), options);
      assert.ok(reply.body.equals(body));
      marks += reply.cached ? 'H' : '-';
    }
    return marks;
  }
  return { fetch, hits };
}

const thrice = (body) => [body, body, body];

test('a body is admitted on its second sighting, for each coding apart', async (t) => {
  const { hits } = await start(t, deflate({ encodings: CODINGS }));
  for (const coding of CODINGS) {
    for (const body of [SMALL, PAGE]) assert.equal(await hits(thrice(body), {}, accepting(coding)), '--H');
  }
});

test('cache: false keeps nothing, also on one route', async (t) => {
  for (const steps of [[deflate({ cache: false })], [deflate(), deflate({ cache: false })]]) {
    assert.equal(await (await start(t, ...steps)).hits(thrice(PAGE)), '---');
  }
});

test('instances share the default cache, and one that names cache has its own', async (t) => {
  const body = noise(5000, 77);
  const marks = [];
  for (const middleware of [sharingCache(), sharingCache(), sharingCache({ threshold: 1 }), deflate()]) {
    marks.push(await (await start(t, middleware)).hits([body]));
  }
  for (let n = 0; n < 3; n += 1) marks.push(await (await start(t, dropIn({ level: 2 }))).hits([body]));
  assert.equal(marks.join(''), '--H---H');
});

test('cache: true is the default cache, also on a route below cache: false', async (t) => {
  const body = noise(5000, 78);
  const marks = [];
  for (const steps of [
    [sharingCache({ cache: true })],
    [sharingCache()],
    [sharingCache({ cache: true })],
    [sharingCache({ cache: false }), sharingCache({ cache: true })],
  ]) {
    marks.push(await (await start(t, ...steps)).hits([body]));
  }
  assert.equal(marks.join(''), '--HH');
});

test('the settings are part of the key', async (t) => {
  const stored = sharingCache({ level: 0 });
  const perRoute = (req, res, next) => (req.headers['x-stored'] ? stored(req, res, next) : next());
  const { hits, fetch } = await start(t, deflate(), perRoute);
  await hits(thrice(PAGE));
  const reply = await fetch(sends(PAGE), { headers: { 'x-stored': '1' } });
  assert.deepEqual([reply.cached, reply.raw.length > PAGE.length], [false, true]);
});

test('a body with the same URL, ETag, length and CRC-32 is no hit', async (t) => {
  // Adding a multiple of the CRC polynomial leaves the checksum as it is.
  const twin = Buffer.from(SMALL);
  for (const [at, mask] of [0x41, 0x06, 0x71, 0xdb, 0x01].entries()) twin[100 + at] ^= mask;
  assert.equal(zlib.crc32(twin), zlib.crc32(SMALL));
  const { hits } = await start(t, deflate());
  assert.equal(await hits([...thrice(SMALL), twin, twin, SMALL], { ETag: '"v1"' }), '--H--H');
});

test('a buffer that the handler reuses cannot change an entry', async (t) => {
  const { hits } = await start(t, deflate());
  for (const original of [SMALL, PAGE]) {
    const reused = Buffer.from(original);
    await hits(thrice(reused));
    assert.equal(await hits([reused.fill('x', 0, 100), original]), '-H');
  }
});

describe('never kept', () => {
  for (const headers of [
    { 'Cache-Control': 'max-age=5, Private' },
    { 'Cache-Control': 'private="X-Secret"' },
    { 'Cache-Control': ['no-cache', 'no-store'] },
    { 'Set-Cookie': 'a=1' },
  ]) {
    test(JSON.stringify(headers), async (t) => {
      const { hits } = await start(t, deflate());
      assert.equal(await hits(thrice(PAGE), headers), '---');
      assert.equal(await hits(thrice(PAGE)), '--H');
      assert.equal(await hits([PAGE], headers), '-');
    });
  }

  test('a cookie that earlier middleware sets as the head goes out', async (t) => {
    const sessions = session({ secret: 'test', resave: false, saveUninitialized: true });
    const { hits } = await start(t, sessions, deflate());
    assert.equal(await hits([...thrice(SMALL), ...thrice(PAGE)]), '------');
  });

  test('such a response may still get what others have left', async (t) => {
    const middleware = deflate();
    await (await start(t, middleware)).hits(thrice(PAGE));
    const sessions = session({ secret: 'test', resave: false, saveUninitialized: true });
    assert.equal(await (await start(t, sessions, middleware)).hits([PAGE]), 'H');
  });
});

test('the least recently used entry leaves first, within maxBytes', async (t) => {
  const [a, b, c] = [1, 2, 3].map((seed) => noise(10_000, seed));
  const { hits } = await start(t, deflate({ cache: { maxBytes: 50_000 } }));
  assert.equal(await hits([a, a, b, b, a, c, c]), '----H--');
  assert.equal(await hits([a, c, b]), 'HH-');
  assert.equal(await hits(thrice(noise(30_000))), '---');
});

test('an entry that has had hits is gone once it is evicted', async (t) => {
  const [a, b, c] = [10_000, 10_001, 10_002].map((size) => noise(size));
  const { hits } = await start(t, deflate({ cache: { maxBytes: 50_000 } }));
  assert.equal(await hits([a, a, a, b, b, c, c, a]), '--H-----');
});

test('the room that recompressing frees is there for other entries', async (t) => {
  // At level 0 an entry takes twice its body, so two fit only once one of them has shrunk.
  const [a, b] = [PAGE.subarray(0, 20_000), PAGE.subarray(20_000, 40_000)];
  const { hits, fetch } = await start(
    t,
    deflate({ level: 0, cache: { maxBytes: 70_000, recompress: true } }),
  );
  while ((await fetch(sends(a))).raw.length > a.length);
  assert.equal(await hits([b, b, a]), '--H');
});

test('a job that responses share stops when the last of them has closed', async (t) => {
  const waiting = [];
  const full = deferred();
  const gather = (_req, res) => waiting.push(res) === 3 && full.resolve();
  const server = await serve(t, chain(deflate({ encodings: ['br'], brotli: { quality: 9 } }), gather));
  for (let n = 0; n < 3; n += 1) server.fetch('/', accepting('br')).catch(() => {});
  await full.promise;
  const encoders = t.mock.method(zlib, 'createBrotliCompress');
  const body = noise(2_000_000);
  for (const res of waiting) sends(body)(res.req, res);
  for (const res of waiting) res.destroy();
  const [{ result: encoder }, ...others] = encoders.mock.calls;
  await event(encoder, 'close');
  assert.deepEqual([encoder.bytesWritten < body.length / 2, others], [true, []]);
});

test('a response does not join a job whose last client has left', async (t) => {
  const body = Buffer.alloc(2 ** 21, PAGE);
  const { responses, clients } = await gather(t, deflate(), 2);
  const [left, staying] = responses;
  sends(body)(left.req, left);
  left.destroy();
  sends(body)(staying.req, staying);
  const reply = await (await clients[1].response).finish();
  assert.deepEqual([reply.status, reply.coding, reply.body.equals(body)], [200, 'gzip', true]);
});

test('unique traffic pushes nothing out', async (t) => {
  const { hits } = await start(t, deflate({ cache: { maxBytes: 50_000 } }));
  await hits(thrice(SMALL));
  await hits(Array.from({ length: 50 }, (_, seed) => noise(10_000, seed)));
  assert.equal(await hits([SMALL]), 'H');
});

for (const firstLeaves of [false, true]) {
  test(`concurrent misses compress once${firstLeaves ? ', though the first client leaves' : ''}`, async (t) => {
    const waiting = [];
    const full = deferred();
    const gather = (_req, res) => waiting.push(res) === 5 && full.resolve();
    const server = await serve(t, chain(deflate({ encodings: ['br'] }), gather));
    const replies = Array.from({ length: 5 }, () => server.fetch('/', accepting('br')));
    await full.promise;
    const encoders = t.mock.method(zlib, 'createBrotliCompress');
    const body = Buffer.concat(Array(6).fill(PAGE));
    const copies = waiting.map(() => Buffer.from(body));
    for (const [at, res] of waiting.entries()) sends(copies[at])(res.req, res);
    if (firstLeaves) waiting[0].destroy();
    copies[0].fill(0);
    const whole = (await Promise.allSettled(replies)).filter(
      ({ value }) => value?.coding && value.body.equals(body),
    );
    assert.deepEqual([whole.length, encoders.mock.callCount()], [firstLeaves ? 4 : 5, 1]);
  });
}

test('a file through express.static is a hit', async (t) => {
  const folder = fileURLToPath(new URL('../../node_modules/mime-db/', import.meta.url));
  const server = await serve(t, express().use(deflate(), express.static(folder)));
  stopClocks(t);
  for (let n = 0; n < 3; n += 1) {
    assert.ok((await server.fetch('/db.json')).body.equals(readFileSync(`${folder}db.json`)));
  }
  assert.equal((await server.locals()).deflate.cached, true);
});

test('a slow producer of a cached body is not held back', async (t) => {
  const arrived = deferred();
  const middleware = deflate();
  await (await start(t, middleware)).hits(thrice(PAGE));
  const response = (
    await serve(
      t,
      chain(middleware, (_req, res) => arrived.resolve(res)),
    )
  ).open();
  const res = await arrived.promise;
  res
    .writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': PAGE.length })
    .write(PAGE.subarray(0, 65536));
  const reply = await response;
  await reply.until('<body');
  res.end(PAGE.subarray(65536));
  assert.ok((await reply.finish()).body.equals(PAGE));
});

test('streams that overlap never see the bytes of another', async (t) => {
  const bodyOf = (url) => noise(300_000, Number(url.slice(1)));
  const server = await serve(
    t,
    chain(deflate(), (req, res) => streams(bodyOf(req.url))(req, res)),
  );
  await Promise.all(
    Array.from({ length: 8 }, async (_, client) => {
      for (let n = client * 10; n < client * 10 + 6; n += 1) {
        const reply = await server.open(`/${n}`);
        if (n % 3 === 0) await event(reply.abort() && reply.stream, 'close');
        else assert.ok((await reply.finish()).body.equals(bodyOf(`/${n}`)));
      }
    }),
  );
});

test('recompress brings hot entries to the top level, one at a time', async (t) => {
  const encoders = t.mock.method(zlib, 'createBrotliCompress');
  const busy = () =>
    encoders.mock.calls.filter(
      (call) => call.arguments[0].params[1] === 11 && !call.result.writableFinished && !call.result.destroyed,
    );
  const { fetch } = await start(t, deflate({ encodings: ['br'], cache: { recompress: true } }));
  const bodies = [PAGE.subarray(0, 60_000), PAGE.subarray(60_000, 120_000)];
  const sizes = async () => {
    const result = [];
    for (const body of bodies) {
      const reply = await fetch(sends(body), accepting('br'));
      assert.ok(reply.body.equals(body) && busy().length <= 1);
      result.push(reply.raw.length);
    }
    return result;
  };
  const first = await sizes();
  let latest = first;
  for (; latest.some((size, at) => size === first[at]); await nextTurn()) latest = await sizes();
  for (const [at, body] of bodies.entries())
    assert.ok(latest[at] <= zlib.brotliCompressSync(body).length + 8);
});

test('without recompress, an entry stays as it is', async (t) => {
  const encoders = t.mock.method(zlib, 'createBrotliCompress');
  const { hits } = await start(t, deflate({ encodings: ['br'] }));
  assert.equal(await hits(Array(6).fill(PAGE), {}, accepting('br')), '--HHHH');
  assert.equal(encoders.mock.callCount(), 2);
});
