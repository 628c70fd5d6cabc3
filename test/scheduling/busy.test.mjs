// A server that is busy with its own work. These count turns, trips through the thread pool and jobs, and never time.
import assert from 'node:assert/strict';
import { stat } from 'node:fs/promises';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import compression from 'compression';
import { loopDelayMs } from '../../dist/scheduling/loop-delay.js';
import { waitingForThread } from '../../dist/scheduling/thread-pool.js';
import { MIB, PAGE, SMALL } from '../support/bodies.mjs';
import { busyLoop, busyPool, spin } from '../support/busy.mjs';
import { deflate } from '../support/deflate.mjs';
import { gather } from '../support/gather.mjs';
import { accepting, CODINGS, EVENTS, event, exchange, HTML, sends } from '../support/net.mjs';

/** What the streams of all codings inherit from. */
const ZLIB_STREAM = Object.getPrototypeOf(Object.getPrototypeOf(zlib.Gzip.prototype));

/** deflate is gzip in another frame. */
const DISTINCT_CODINGS = CODINGS.filter((coding) => coding !== 'deflate');

const pageOf = (at, size = 100_000) => Buffer.alloc(size, PAGE.subarray(at));
const ours = (coding, options) => deflate({ encodings: [coding], cache: false, ...options });
const allFinished = (responses) => Promise.all(responses.map((res) => event(res, 'finish')));

const SENDERS = {
  whole: (res, body) => sends(body)(res.req, res),
  streamed(res, body) {
    res.writeHead(200, HTML).write(body.subarray(0, 30_000));
    res.flush();
    setImmediate(() => res.end(body.subarray(30_000)));
  },
};

/** Answers `count` requests at once. Returns the turns or trips of the load until all have finished. */
async function burst(t, middleware, coding, count, send, startLoad, size = undefined) {
  const { responses, replies } = await gather(t, middleware, count, accepting(coding));
  const received = replies();
  const load = startLoad();
  for (const [at, res] of responses.entries()) send(res, pageOf(at, size));
  await allFinished(responses);
  const taken = load.turns ?? load.trips;
  await load.stop();
  for (const [at, reply] of (await received).entries()) {
    assert.deepEqual([reply.coding, reply.body.equals(pageOf(at, size))], [coding, true]);
  }
  return taken;
}

/** Resolves once the scheduler has forgotten the load of an earlier test. */
async function calm() {
  while (loopDelayMs() > 0) await stat('.');
}

/** Sends one event to `count` subscribers that have had one before. Returns how far the load has moved meanwhile. */
async function broadcast(t, coding, count, startLoad) {
  const { responses, clients } = await gather(t, ours(coding), count, accepting(coding));
  for (const res of responses) res.writeHead(200, EVENTS).write('data: hello\n\n');
  for (const { response } of clients) await (await response).until('hello');
  await calm();
  const load = startLoad();
  for (const res of responses) res.write('data: news\n\n');
  while (responses.some((res) => res.locals.deflate.input < 25)) await nextTurn();
  const taken = load.turns ?? load.trips;
  await load.stop();
  for (const { response } of clients) await (await response).until('news');
  return taken;
}

describe('while each turn of the event loop is long', () => {
  const blocks = (t) => () => busyLoop(t, 50);

  for (const coding of DISTINCT_CODINGS) {
    for (const [kind, send] of Object.entries(SENDERS)) {
      test(`100 ${kind} pages in ${coding} take about as many turns as with compression`, async (t) => {
        const theirs = await burst(t, compression(), coding === 'zstd' ? 'br' : coding, 100, send, blocks(t));
        await calm();
        const turns = await burst(t, ours(coding), coding, 100, send, blocks(t));
        assert.ok(turns <= 1.5 * theirs + 2, `${turns} turns, against ${theirs}`);
      });
    }

    test(`an event in ${coding} reaches 200 subscribers within a few turns`, async (t) => {
      const turns = await broadcast(t, coding, 200, blocks(t));
      assert.ok(turns <= 5, `${turns} turns`);
    });
  }

  test('200 small bodies, which stay on the main thread, take a few turns', async (t) => {
    const turns = await burst(t, ours('gzip'), 'gzip', 200, SENDERS.whole, blocks(t), 8000);
    assert.ok(turns <= 5, `${turns} turns`);
  });

  test('20 large bodies take no more turns than with compression', async (t) => {
    const theirs = await burst(t, compression(), 'gzip', 20, SENDERS.whole, blocks(t), 2 * MIB);
    await calm();
    const turns = await burst(t, ours('gzip'), 'gzip', 20, SENDERS.whole, blocks(t), 2 * MIB);
    assert.ok(turns <= 1.5 * theirs, `${turns} turns, against ${theirs}`);
  });

  test('jobs beyond what the threads can do in a turn still wait with us, and go when their clients do', async (t) => {
    const created = t.mock.method(zlib, 'createDeflateRaw');
    const { responses } = await gather(t, ours('gzip'), 100);
    await calm();
    const loop = busyLoop(t, 20);
    const large = pageOf(0, 4 * MIB);
    for (const res of responses) SENDERS.whole(res, large);
    while (loop.turns < 4) await nextTurn();
    assert.ok(waitingForThread() > 0);
    const started = created.mock.callCount();
    for (const res of responses) res.emit('close');
    while (waitingForThread() > 0) await nextTurn();
    assert.equal(created.mock.callCount(), started);
  });

  test('the budget of the main thread falls again when the load is over', async (t) => {
    const { responses, replies } = await gather(t, ours('gzip'), 201);
    SENDERS.whole(responses.pop(), SMALL);
    spin(300);
    for (let n = 0; n < 5; n += 1) await nextTurn();
    for (const res of responses) SENDERS.whole(res, pageOf(0, 9000));
    const inline = responses.filter((res) => res.finished).length;
    await replies();
    assert.ok(inline < 200, `${inline} bodies in one turn`);
  });

  test('small bodies ignore the budget, but not its ceiling', async (t) => {
    const { responses, replies } = await gather(t, ours('gzip'), 100);
    await calm();
    // By this clock, each body takes 1 ms.
    const compressed = t.mock.method(zlib, 'gzipSync');
    const now = performance.now();
    const clock = t.mock.method(performance, 'now', () => now + compressed.mock.callCount());
    for (const res of responses) SENDERS.whole(res, pageOf(0, 8000));
    const inline = responses.filter((res) => res.finished).length;
    clock.mock.restore();
    await replies();
    assert.ok(inline >= 75 && inline <= 81, `${inline} bodies in one turn`);
  });
});

describe('while the thread pool is full of password hashes', () => {
  const hashes = (t) => () => busyPool(t);

  for (const coding of DISTINCT_CODINGS) {
    test(`pages in ${coding} run on the main thread, once each, and have their usual bytes`, async (t) => {
      const middleware = ours(coding);
      const usual = [];
      for (let at = 0; at < 10; at += 1)
        usual.push((await exchange([middleware, sends(pageOf(at))], accepting(coding))).raw);
      const pool = busyPool(t, 24);
      // The first page may be in the pool before anyone knows that it is full.
      await exchange([middleware, sends(pageOf(0))], accepting(coding));
      const name = { gzip: 'gzip', br: 'brotliCompress', zstd: 'zstdCompress' }[coding];
      const inline = t.mock.method(zlib, `${name}Sync`);
      const jobs = t.mock.method(ZLIB_STREAM, '_transform');
      const before = pool.trips;
      for (const [at, raw] of usual.entries())
        assert.ok((await exchange([middleware, sends(pageOf(at))], accepting(coding))).raw.equals(raw));
      assert.deepEqual([inline.mock.callCount(), jobs.mock.callCount()], [10, 0]);
      assert.ok(pool.trips - before < 5, `${pool.trips - before} trips`);
    });

    for (const [kind, send] of Object.entries(SENDERS)) {
      test(`100 ${kind} pages in ${coding} take a few trips, and not one for each few pages`, async (t) => {
        // Hashes go on while another process has the main thread's core. That only adds trips, so the fewest count.
        let trips = Infinity;
        for (let tries = 0; tries < 3 && trips > 8; tries += 1) {
          await calm();
          trips = await burst(t, ours(coding), coding, 100, send, hashes(t), 60_000);
        }
        assert.ok(trips <= 8, `${trips} trips`);
      });
    }

    test(`an event in ${coding} reaches 200 subscribers within a few trips`, async (t) => {
      const trips = await broadcast(t, coding, 200, hashes(t));
      assert.ok(trips <= 4, `${trips} trips`);
    });
  }

  test('a page that waits for the main thread is dropped when its client leaves', async (t) => {
    const { responses } = await gather(t, ours('gzip'), 20);
    busyPool(t, 24);
    await exchange([ours('gzip'), sends(pageOf(0))]);
    const inline = t.mock.method(zlib, 'gzipSync');
    for (const res of responses) {
      SENDERS.whole(res, pageOf(0));
      res.destroy();
    }
    while (waitingForThread() > 0) await nextTurn();
    assert.equal(inline.mock.callCount(), 0);
  });

  test('pages go back to the pool when it is free again', async (t) => {
    const pool = busyPool(t, 24);
    for (let n = 0; n < 2; n += 1) await exchange([ours('gzip'), sends(pageOf(0))]);
    await pool.stop();
    const inline = t.mock.method(zlib, 'gzipSync');
    let sent = 0;
    while (inline.mock.callCount() === sent && sent < 200) {
      await exchange([ours('gzip'), sends(pageOf(0))]);
      sent += 1;
    }
    assert.ok(sent < 200);
  });
});
