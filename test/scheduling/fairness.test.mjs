// Fairness, in terms of order and of counts. How long things take is for the benchmark.
import assert from 'node:assert/strict';
import { stat } from 'node:fs/promises';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { setEnv } from 'mod-deflate';
import { CODINGS as CODING_TABLE } from '../../dist/codecs/codings.js';
import { THREADS } from '../../dist/scheduling/thread-pool.js';
import { Signal } from '../../dist/util/signal.js';
import { MIB, PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { gather } from '../support/gather.mjs';
import { accepting, CODINGS, EVENTS, exchange, sends } from '../support/net.mjs';

const PRIVATE = { 'Cache-Control': 'private' };

for (const coding of CODINGS) {
  const middleware = deflate({ encodings: [coding], cache: false });

  test(`${coding}: a page overtakes large bodies that came first`, async (t) => {
    const { responses, replies } = await gather(t, middleware, 7, accepting(coding));
    const order = [];
    const large = Buffer.alloc(6 * MIB, PAGE);
    for (const [at, res] of responses.entries()) {
      res.on('prefinish', () => order.push(at));
      sends(at < 6 ? large : PAGE.subarray(0, 200_000))(res.req, res);
    }
    assert.ok((await replies()).slice(0, 6).every(({ body }) => body.equals(large)));
    assert.equal(order[0], 6);
  });

  test(`${coding}: the bytes do not depend on load`, async (t) => {
    const bodies = [3000, 20_000, 90_000, 600_000, 3 * MIB].map((size) => Buffer.alloc(size, PAGE));
    const { responses, replies } = await gather(t, middleware, 40, accepting(coding));
    for (const [at, res] of responses.entries()) sends(bodies[at < 10 ? at % 5 : at % 3])(res.req, res);
    const loaded = await replies();
    for (const [at, body] of bodies.entries()) {
      const { raw } = await exchange([middleware, sends(body)], accepting(coding));
      for (const reply of loaded.filter((each) => each.body.length === body.length))
        assert.ok(reply.raw.equals(raw), `${at}`);
    }
  });
}

for (const level of [0, 6]) {
  test(`gzip ${level}: a body has the bytes of a new context, whatever was compressed before it`, async () => {
    const codec = CODING_TABLE.gzip.createCodec(level, { memLevel: 9, windowBits: 15, strategy: 0 });
    for (let at = 0; at < 300; at += 1) {
      const body = PAGE.subarray(at * 97, at * 97 + (at % 10 === 0 ? 70_000 : 40_000 - (at % 10) * 101));
      assert.ok((await codec.compress(body, new Signal())).equals(codec.compressInline(body)), `${at}`);
    }
  });
}

test('slices that are compressed side by side cost under 1% in size', async () => {
  const body = Buffer.alloc(4 * MIB, PAGE);
  const { raw } = await exchange([deflate(), sends(body)]);
  assert.ok(raw.length < zlib.gzipSync(body, { memLevel: 9 }).length * 1.01);
});

for (const engine of ['zlib', 'fflate']) {
  test(`${engine}: a handler that never leaves its tick still lets I/O in`, async () => {
    let [turns, writes] = [0, 0];
    const handler = async (_req, res) => {
      let isDone = false;
      const count = () => {
        turns += 1;
        if (!isDone) setImmediate(count);
      };
      res.writeHead(200, EVENTS);
      setImmediate(count);
      // It compresses so well that the socket never fills. A turn has about 100 writes, but many more after a stall.
      for (; turns < 20 && writes < 30_000; writes += 1)
        await new Promise((done) => res.write(Buffer.alloc(2000), done));
      isDone = true;
      res.end();
    };
    assert.equal((await exchange([deflate({ engine }), handler])).body.length, writes * 2000);
    assert.ok(writes < 30_000, `${turns} turns`);
  });
}

test('bodies in brotli 11 leave a thread for a large gzip body', async (t) => {
  const [brotli, gzip] = ['createBrotliCompress', 'createDeflateRaw'].map((name) =>
    t.mock.method(zlib, name),
  );
  const forcesLast = (req, res, next) => (req.url === '/4' ? setEnv('force-gzip')(req, res, next) : next());
  const middleware = deflate({ encodings: ['br'], brotli: { quality: 11 }, cache: false });
  const { responses, replies } = await gather(t, [middleware, forcesLast], 5, accepting('br'));
  for (const [at, res] of responses.entries()) sends(Buffer.alloc(at < 4 ? 20_000 : MIB, PAGE))(res.req, res);
  assert.deepEqual([brotli.mock.callCount(), gzip.mock.callCount()], [THREADS - 1, 1]);
  await replies();
});

test('cancelled jobs keep their threads, and those that wait never start', async (t) => {
  const created = t.mock.method(zlib, 'createBrotliCompress');
  const { responses } = await gather(
    t,
    deflate({ encodings: ['br'], brotli: { quality: 11 } }),
    10,
    accepting('br'),
  );
  for (const res of responses) {
    res.writeHead(200, { 'Content-Type': 'text/html' }).write(PAGE);
    await nextTurn();
    res.destroy();
  }
  await stat('.');
  const running = created.mock.calls.map(({ result }) => result).filter(({ destroyed }) => !destroyed);
  assert.ok(running.length >= 1 && running.length <= 3, `${running.length} jobs run`);
  const started = created.mock.callCount();
  await Promise.all(running.map((stream) => new Promise((done) => stream.once('close', done))));
  await nextTurn();
  assert.equal(created.mock.callCount(), started);
});

describe('adaptive', () => {
  const LEVELS = { gzip: 6, deflate: 6, br: 4, zstd: 3 };
  // Calm is the behaviour under test.
  const rest = async (middleware) => {
    await exchange([middleware, sends(SMALL, PRIVATE)]);
    await sleep(500);
  };
  async function burst(t, middleware, coding, send) {
    const { responses, replies } = await gather(t, middleware, 40, accepting(coding));
    for (const [at, res] of responses.entries()) send(at)(res.req, res);
    return (await replies()).map((reply, at) => Object.assign(reply, responses[at].locals.deflate));
  }

  for (const coding of CODINGS) {
    test(`${coding} steps down in a burst, and at rest gives the usual bytes`, async (t) => {
      const middleware = deflate({ encodings: [coding, 'gzip'], adaptive: true });
      const replies = await burst(t, middleware, coding, () => sends(PAGE, PRIVATE));
      assert.ok(replies.every(({ body, level }) => body.equals(PAGE) && level <= LEVELS[coding]));
      assert.equal(replies.at(-1).level, 1);

      await rest(middleware);
      const calm = await exchange([middleware, sends(PAGE, PRIVATE)], accepting(coding));
      const usual = await exchange([deflate({ encodings: [coding] }), sends(PAGE)], accepting(coding));
      assert.deepEqual(
        [calm.notes.level, calm.raw, usual.notes.level],
        [LEVELS[coding], usual.raw, undefined],
      );
    });
  }

  test('a level below the steps stays', async (t) => {
    const replies = await burst(t, deflate({ level: 0, adaptive: true }), 'gzip', () => sends(PAGE, PRIVATE));
    assert.deepEqual([...new Set(replies.map(({ level }) => level))], [0]);
  });

  test('the cache keeps only the full level, also under load', async (t) => {
    const middleware = deflate({ adaptive: true });
    const busy = Buffer.concat([PAGE, SMALL]);
    const outcomes = [];
    for (let round = 0; round < 3; round += 1) {
      const replies = await burst(t, middleware, 'gzip', (at) =>
        at < 38 ? sends(busy, PRIVATE) : sends(PAGE),
      );
      outcomes.push([replies[39].level, replies[39].cached]);
      if (round === 2) assert.deepEqual(replies[39].raw, (await exchange([deflate(), sends(PAGE)])).raw);
    }
    assert.deepEqual(outcomes, [
      [1, undefined],
      [6, undefined],
      [6, true],
    ]);
  });
});
