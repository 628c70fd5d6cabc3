import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { noise, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { CODINGS, deferred, event, PROTOCOLS, serve } from '../support/net.mjs';

const size = fc.oneof(fc.nat(40), fc.nat(5000), fc.nat(200_000));
const chunk = fc.oneof(
  size.map((length) => PAGE.subarray(0, length)),
  fc.tuple(size, fc.nat(99)).map(([length, seed]) => noise(length, seed)),
  size.map((length) => Buffer.alloc(length)),
  fc.string({ unit: 'grapheme' }),
);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ name: fc.constantFrom('write', 'write and wait'), chunk }) },
  {
    weight: 8,
    arbitrary: fc.record({
      name: fc.constantFrom('writeHead', 'flush', 'flushHeaders', 'uncork', 'addTrailers', 'pause'),
    }),
  },
  { weight: 1, arbitrary: fc.record({ name: fc.constant('abort') }) },
);
const options = fc
  .record({
    level: fc.integer({ min: -1, max: 9 }),
    memLevel: fc.integer({ min: 1, max: 9 }),
    windowBits: fc.integer({ min: 1, max: 15 }),
    bufferSize: fc.integer({ min: 1, max: 70_000 }),
    threshold: fc.constantFrom(0, 1024),
    engine: fc.constantFrom('zlib', 'fflate'),
    encodings: fc.constantFrom('gzip', ...CODINGS).map((coding) => [coding]),
    cache: fc.constantFrom(false, {}),
    padding: fc.constantFrom(0, 20, 2000),
  })
  .map((each) => ({
    ...each,
    windowBits: each.engine === 'fflate' ? 15 : each.windowBits,
    padding: ['gzip', 'zstd'].includes(each.encodings[0]) ? each.padding : 0,
  }));

/** Plays the steps on `res`. Returns what was written, once every callback has run in order. */
async function play(res, steps, last, abort) {
  const closed = event(res, 'close');
  const written = [];
  const callbacks = [];
  const order = [];
  let isAborted = false;
  res.setHeader('Content-Type', 'text/plain');
  for (const { name, chunk } of steps) {
    if (name === 'writeHead' && !res.headersSent) res.writeHead(200);
    else if (name === 'flush' || name === 'flushHeaders') res[name]();
    else if (name === 'uncork') res.uncork();
    else if (name === 'addTrailers') res.addTrailers({ 'X-Trailer': 'yes' });
    else if (name === 'pause') await nextTurn();
    else if (name === 'abort') {
      isAborted = true;
      abort();
      await closed;
    } else if (chunk !== undefined) {
      const at = written.push(Buffer.from(chunk)) - 1;
      const called = deferred();
      const hasRoom = res.write(chunk, () => called.resolve(order.push(at)));
      callbacks.push(called.promise);
      if (name === 'write and wait' && !hasRoom && !isAborted) await event(res, 'drain');
    }
  }
  assert.equal(res.end(last), res);
  await Promise.all([closed, ...callbacks]);
  // Node itself fails the writes that it has queued later than it refuses new ones.
  assert.deepEqual(isAborted ? order.toSorted((a, b) => a - b) : order, [...written.keys()]);
  return { body: Buffer.concat([...written, Buffer.from(last ?? '')]), isAborted };
}

for (const protocol of PROTOCOLS) {
  test(`${protocol}: any sequence of calls delivers the bytes and runs each callback once`, async (t) => {
    let listener;
    const server = await serve(t, (req, res) => listener(req, res), protocol);
    const property = fc.asyncProperty(
      options,
      fc.array(step, { maxLength: 12 }),
      fc.option(chunk),
      async (given, steps, last) => {
        const played = deferred();
        const [coding] = given.encodings;
        listener = (req, res) =>
          deflate(given)(req, res, () => played.resolve(play(res, steps, last, client.abort)));
        const client = server.start('/', { headers: { 'accept-encoding': coding } });
        client.request.end();
        const replied = client.response.then((reply) => reply.finish()).catch((error) => error);
        const { body, isAborted } = await played.promise;
        const reply = await replied;
        if (isAborted) return;
        assert.ok(reply.complete && reply.body.equals(body));
        if (body.length >= given.threshold) assert.equal(reply.coding, coding);
        if (reply.coding) {
          const { input, output } = (await server.locals()).deflate;
          assert.deepEqual([input, output], [body.length, reply.raw.length]);
        }
      },
    );
    await fc.assert(property, {
      seed: Number(process.env.SEED ?? 1),
      numRuns: Number(process.env.RUNS ?? 200),
      timeout: 20_000,
      endOnFailure: true,
    });
  });
}
