// The promises that hold on every path of a body: one table of paths, and one list of checks for each row.
// A new entry, coding or shortcut gets a value in PATHS.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import Koa from 'koa';
import main from 'mod-deflate';
import dropIn from 'mod-deflate/compression';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { PartialBodies } from '../../dist/deflate/partial-bodies.js';
import { acquireThread, THREADS, waitingForThread } from '../../dist/scheduling/thread-pool.js';
import { Signal } from '../../dist/util/signal.js';
import { KB, MIB, noise, PAGE, slices } from '../support/bodies.mjs';
import { liveBytes } from '../support/memory.mjs';
import {
  accepting,
  CODINGS,
  chain,
  deferred,
  encode,
  event,
  localSocket,
  PROTOCOLS,
  serve,
} from '../support/net.mjs';
import { everyPair } from '../support/pairs.mjs';
import { freezeClocks, settled } from '../support/timers.mjs';
import '../support/empty-cache.mjs';

const MAX_QUEUED = 256 * KB;
/** The Fetch entry reads 1 MiB ahead, and an inflated response holds as much for checking. */
const MAX_LIVE = 2 * MIB;

const onNode = (middleware, answer) =>
  chain(middleware, (req, res) => {
    const { headers, body } = answer(req.url, () => res.locals?.deflate);
    res.writeHead(200, headers);
    if (body.pipe) body.pipe(res);
    else res.end(body);
  });

/** Each makes a request listener. `answer` takes the path and a function that reads the notes. */
const ENTRIES = {
  Node: (options, answer) => onNode(main(options), answer),
  'the drop-in': (_options, answer) => onNode(dropIn(), answer),
  inflateResponse: (_options, answer) => onNode(main.inflateResponse(), answer),
  Koa: (options, answer) =>
    Object.assign(new Koa(), { silent: true })
      .use(forKoa(options))
      .use((ctx) => {
        const { headers, body } = answer(ctx.url, () => ctx.state.deflate);
        ctx.body = body;
        ctx.set(headers);
      })
      .callback(),
  Fetch(options, answer) {
    const compress = forFetch(options);
    const respond = (request) => {
      const { headers, body } = answer(new URL(request.url).pathname, () => forFetch.getNotes(request));
      return new Response(body.pipe ? ReadableStream.from(body) : body, { headers });
    };
    return getRequestListener((request) => compress(request, respond), { overrideGlobalObjects: false });
  },
};

/** How often the body has been sent before. */
const SENT_BEFORE = { off: 0, new: 0, 'seen once': 1, cached: 2 };

const PATHS = everyPair(
  {
    entry: Object.keys(ENTRIES),
    coding: CODINGS,
    body: ['whole', 'stream', 'stream with a length'],
    cache: Object.keys(SENT_BEFORE),
    protocol: PROTOCOLS,
  },
  ({ entry, coding, cache }) =>
    !(entry === 'the drop-in' && coding === 'zstd') && !(entry === 'inflateResponse' && cache !== 'off'),
);

// A stream comes from the cache only if it has a length, which no pair can say.
for (const entry of ['Node', 'the drop-in', 'Koa', 'Fetch']) {
  PATHS.push({ entry, coding: 'br', body: 'stream with a length', cache: 'cached', protocol: 'HTTP/2' });
}
// A decoder can run ahead of its reader only where a little input gives much output.
for (const coding of CODINGS) {
  PATHS.push({
    entry: 'inflateResponse',
    coding,
    body: 'whole',
    cache: 'off',
    protocol: 'HTTP/1.1',
    content: 'repeats',
  });
}

let seed = 0;

/** A server for one path. `download` starts a request for a body that has been sent as often as the path says. */
async function start(t, path) {
  const { entry, coding, cache, protocol } = path;
  const isInflated = entry === 'inflateResponse';
  let current;

  function answer(url, readNotes) {
    const headers = { 'Content-Type': 'text/html', ...(cache === 'off' && { 'Cache-Control': 'private' }) };
    if (url === '/other') return { headers, body: Buffer.alloc(MIB, PAGE) };
    const sent = Object.assign(current, { readNotes });
    if (isInflated) headers['Content-Encoding'] = coding;
    if (path.body === 'stream with a length') headers['Content-Length'] = `${sent.input.length}`;
    async function* produce() {
      for (const chunk of slices(sent.input, 64 * KB)) {
        if (sent.produced >= sent.pausesAt) await sent.pause();
        sent.produced += chunk.length;
        yield chunk;
      }
    }
    return {
      headers,
      body: path.body === 'whole' ? sent.input : Readable.from(produce(), { objectMode: false }),
    };
  }

  const listener = ENTRIES[entry]({ encodings: [coding], cache: cache !== 'off' && {} }, answer);
  const notesResponse = (req, res) => {
    if (req.url === '/') Object.assign(current, { res, closed: event(res, 'close') }).arrived.resolve();
    listener(req, res);
  };
  const server = await serve(t, notesResponse, protocol, localSocket());

  async function request(plain, input, extra) {
    current = { plain, input, produced: 0, arrived: deferred(), ...extra };
    const sent = Object.assign(current, server.start('/', accepting(coding)));
    sent.request.end();
    await sent.arrived.promise;
    return sent;
  }

  async function download(extra) {
    const plain = path.content ? Buffer.alloc(16 * MIB, noise(256 * KB)) : noise(3 * MIB + ++seed, seed);
    const input = isInflated ? encode(coding, plain) : plain;
    for (let n = 0; n < SENT_BEFORE[cache]; n += 1)
      await (await (await request(plain, input)).response).finish();
    const liveBefore = liveBytes();
    return Object.assign(await request(plain, input, extra), { liveBefore });
  }
  return { server, download };
}

const queuedOn = (res) => (res.stream ?? res.socket)?.writableLength ?? 0;

async function stalled(sent) {
  await sent.response;
  // A body that is being compressed for the cache shows no progress until its output starts.
  while (!sent.res.writableEnded && queuedOn(sent.res) === 0) await nextTurn();
  await settled(() => `${sent.produced} ${queuedOn(sent.res)} ${sent.readNotes()?.output}`);
}

async function assertNoSlotHeld() {
  const slots = Array.from({ length: THREADS }, () => acquireThread({ kind: 'long', work: 1 }, new Signal()));
  const waiting = waitingForThread();
  for (const slot of slots) slot.then((release) => release());
  await nextTurn();
  assert.equal(waiting, 0, 'every slot of the thread pool is free');
}

/** Watches all that a response can leave behind. The returned function asserts that nothing is left. */
function watchResources(t) {
  const streams = new Set();
  for (const name of Object.keys(zlib).filter((key) => key.startsWith('create'))) {
    const create = zlib[name];
    const value = (options) => {
      const stream = create(options);
      // The contexts for whole bodies belong to a pool, and not to a response.
      const isPooled =
        /^create(?:Gzip|Deflate)$/.test(name) || (name.includes('Zstd') && options.flush === 2);
      if (!isPooled) streams.add(stream.on('close', () => streams.delete(stream)));
      return stream;
    };
    // Not with `t.mock`, which would keep every stream alive.
    Object.defineProperty(zlib, name, { value });
    t.after(() => Object.defineProperty(zlib, name, { value: create }));
  }
  const collect = t.mock.method(PartialBodies.prototype, 'collect');
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const timersBefore = timers();

  return async (sent) => {
    await sent.closed;
    await settled(() => `${streams.size} ${sent.produced}`);
    // Our timers are shorter than this one, so only one that starts itself again outlives it.
    await sleep(20);
    await nextTurn();
    assert.deepEqual(
      {
        contexts: streams.size,
        jobs: waitingForThread(),
        timers: Math.max(0, timers() - timersBefore),
        budget: collect.mock.calls.at(-1)?.this.bytes ?? 0,
      },
      { contexts: 0, jobs: 0, timers: 0, budget: 0 },
    );
    await assertNoSlotHeld();
  };
}

for (const path of PATHS) {
  const hasLength = path.body === 'stream with a length';
  /** As on bare Node, a whole body goes out in one call. An inflated one is a stream all the same. */
  const isStreamed = path.body !== 'whole' || path.entry === 'inflateResponse';
  /** A body is stored, or confirmed as a hit, only once all of it has been read. */
  const isGathered = hasLength && SENT_BEFORE[path.cache] > 0;

  describe(Object.values(path).join(', '), () => {
    test('a stalled reader costs little, holds up nobody, and then gets the right bytes', async (t) => {
      freezeClocks(t);
      const { server, download } = await start(t, path);
      const sent = await download();
      await stalled(sent);
      if (isStreamed) {
        assert.ok(queuedOn(sent.res) <= MAX_QUEUED, `${queuedOn(sent.res)} bytes are queued`);
        const stored = isGathered && path.cache === 'seen once' ? 2 * sent.plain.length : 0;
        const live = liveBytes() - sent.liveBefore - stored;
        const copied = path.body === 'whole' ? sent.input.length + MIB : 0;
        assert.ok(live <= MAX_LIVE + copied, `${live} bytes are live`);
        if (!isGathered) assert.ok(sent.produced < sent.input.length, 'the producer has stopped');
      }

      // One held slot would not keep a second client waiting, but a few stalled readers would.
      if (isStreamed) await assertNoSlotHeld();
      assert.equal((await server.fetch('/other', accepting(path.coding))).body.length, MIB);

      const reply = await (await sent.response).finish();
      assert.deepEqual(
        [reply.complete, reply.coding, reply.body.equals(sent.plain), sent.readNotes()?.cached === true],
        [
          true,
          path.entry === 'inflateResponse' ? undefined : path.coding,
          true,
          path.cache === 'cached' && path.body !== 'stream',
        ],
      );
    });

    test('a client that leaves leaves no job, timer or share of a budget', async (t) => {
      freezeClocks(t);
      const { download } = await start(t, path);
      const assertNothingLeft = watchResources(t);
      const whileStalled = await download();
      await stalled(whileStalled);
      whileStalled.abort();
      await assertNothingLeft(whileStalled);
      if (path.body === 'whole') return;

      // This is past what the Fetch entry reads ahead, and leaves a batch partly filled.
      const paused = deferred();
      const pause = () => paused.resolve() ?? new Promise(() => {});
      const midway = await download({ pausesAt: 1.5 * MIB + 1, pause });
      midway.response.then(({ stream }) => stream.resume()).catch(() => {});
      await paused.promise;
      await settled(() => midway.readNotes()?.output);
      midway.abort();
      await assertNothingLeft(midway);
    });
  });
}
