// Random calls after `end`, behind the hooks that middleware puts on that method. An `error` on the response would end
// the process of an application that does not listen for it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import session from 'express-session';
import fc from 'fast-check';
import { inflateResponse } from 'mod-deflate';
import { KB, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { CODINGS, chain, deferred, event, exchange, HTML, PROTOCOLS, serve } from '../support/net.mjs';
import { check, named, TEXT } from '../support/sequences.mjs';

const sessions = () => session({ secret: 'test', resave: false, saveUninitialized: true });
const onEnd = (wrap) => (_req, res, next) => {
  res.end = wrap(res.end.bind(res));
  next();
};
const once = (send) => {
  let isCalled = false;
  return (chunk) => {
    if (!isCalled) send(chunk);
    isCalled = true;
  };
};

const HOOKS = {
  none: [],
  'express-session': [sessions()],
  logger: [onEnd((end) => (chunk) => end(chunk))],
  'ignores a second end': [onEnd(once)],
  postpones: [onEnd((end) => once((chunk) => setImmediate(end, chunk)))],
};

const lateCall = fc.record({ name: fc.constantFrom('write', 'end'), chunk: fc.constantFrom('late', 'x') });
const scenario = fc.record({
  hook: fc.constantFrom(...Object.keys(HOOKS)),
  coding: fc.constantFrom(...CODINGS),
  hasSecondWriter: fc.boolean(),
  isStreamed: fc.boolean(),
  // One on each side of the inline limit.
  sizes: fc.tuple(fc.integer({ min: KB, max: 6 * KB }), fc.integer({ min: 25 * KB, max: 200 * KB })),
  script: fc.array(fc.oneof(lateCall, named('microtask', 'tick', 'turn')), { minLength: 1, maxLength: 4 }),
});

const PAUSES = { microtask: async () => {}, tick: () => new Promise(process.nextTick), turn: nextTurn };

async function play(res, body, { script, isStreamed }) {
  const closed = event(res, 'close');
  const errors = [];
  res.on('error', ({ code }) => errors.push(code)).writeHead(200, HTML);
  if (isStreamed) await nextTurn(res.write(body.subarray(0, 100)));
  res.end(isStreamed ? body.subarray(100) : body);
  for (const { name, chunk } of script) {
    if (chunk) res[name](chunk);
    else await PAUSES[name]();
  }
  await closed;
  await nextTurn();
  return errors;
}

for (const protocol of PROTOCOLS) {
  test(`${protocol}: a late call does the same for every size, and raises no more than on bare Node`, async (t) => {
    let listener;
    const server = await serve(t, (req, res) => listener(req, res), protocol);
    const compress = deflate({ encodings: CODINGS, cache: false });

    async function observe(given, size, ours) {
      const played = deferred();
      const body = TEXT.subarray(0, size);
      listener = chain(...HOOKS[given.hook], ...ours, (_req, res) => played.resolve(play(res, body, given)));
      const headers = { 'accept-encoding': given.coding };
      const reply = await server.fetch('/', { headers }).catch(() => ({ complete: false }));
      const errors = await played.promise;
      server.dropIdleSockets();
      return { errors, hasPage: reply.complete && reply.body.equals(body) };
    }

    const property = fc.asyncProperty(scenario, async (given) => {
      const ours = given.hasSecondWriter ? [compress, inflateResponse()] : [compress];
      const outcomes = [];
      for (const size of given.sizes) {
        const bare = await observe(given, size, []);
        const { errors, hasPage } = await observe(given, size, ours);
        assert.ok(errors.length <= bare.errors.length, `${errors} at ${size} bytes`);
        // Without a hook, HTTP/2 resets the stream for a write after the end.
        if (given.hook !== 'none' || protocol !== 'HTTP/2') assert.ok(hasPage, `no page of ${size} bytes`);
        outcomes.push(errors);
      }
      assert.deepEqual(...outcomes);
    });
    await check(property, 200);
  });
}

test('a second end with a chunk behind express-session leaves the page, and ends no process', async () => {
  for (const page of [6 * KB, 120 * KB].map((size) => PAGE.subarray(0, size))) {
    const app = express().use(sessions(), deflate(), (_req, res) => res.type('html').send(page).end('done'));
    const reply = await exchange(app);
    assert.deepEqual([reply.coding, reply.complete, reply.body.equals(page)], ['gzip', true, true]);
  }
});
