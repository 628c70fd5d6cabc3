// Many responses at once, with shared and reused buffers and with clients that leave. Each body is compared.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import deflate from 'mod-deflate';
import { noise, PAGE, slices } from '../support/bodies.mjs';
import { CODINGS, chain, decodeStart, serve } from '../support/net.mjs';

// Pairs of one length that differ early or late, in a few of the pool's size classes.
const BODIES = [3000, 40_000, 60_000, 140_000, 300_000].flatMap((size, seed) => {
  const body = Buffer.concat([PAGE.subarray(0, size - 1000), noise(1000, seed)]);
  return [body, Buffer.from(body).fill('a', 0, 10), Buffer.from(body).fill('z', size - 10)];
});
const scratch = Buffer.alloc(300_000);

const SENDERS = {
  shared: (res, body) => res.end(body),
  reused(res, body) {
    res.end(scratch.subarray(0, body.copy(scratch)));
    scratch.fill('!');
  },
  'one write': (res, body) => res.flushHeaders() ?? res.end(body),
  async pieces(res, body) {
    const own = Buffer.alloc(33_000);
    for (const piece of slices(body, own.length)) {
      await new Promise((done) => res.write(own.subarray(0, piece.copy(own)), done));
    }
    res.end();
  },
  'pieces with a length': (res, body) => SENDERS.pieces(res.setHeader('Content-Length', body.length), body),
};

const plan = fc.record({
  body: fc.nat(BODIES.length - 1),
  sender: fc.constantFrom(...Object.keys(SENDERS)),
  coding: fc.constantFrom(...CODINGS),
  isPrivate: fc.boolean(),
  leavesAfterTurns: fc.option(fc.nat(6), { freq: 2 }),
});

test('no response gets the bytes of another', async (t) => {
  const plans = fc.sample(plan, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 1500),
    unbiased: true,
  });
  const leave = [];
  const handler = async (req, res) => {
    const at = req.url.slice(1);
    const { body, sender, isPrivate, leavesAfterTurns } = plans[at];
    res.setHeader('Content-Type', 'text/html').setHeader('Cache-Control', isPrivate ? 'private' : 'public');
    SENDERS[sender](res, BODIES[body]);
    if (leavesAfterTurns === null || at % 2) return;
    for (let turn = 0; turn < leavesAfterTurns; turn += 1) await nextTurn();
    leave[at]();
  };
  // Small enough that entries are evicted all the time.
  const server = await serve(t, chain(deflate({ encodings: CODINGS, cache: { maxBytes: '1mb' } }), handler));

  const queue = plans.entries();
  let completed = 0;
  async function client() {
    for (const [at, { body, coding, leavesAfterTurns }] of queue) {
      const { request, response, abort } = server.start(`/${at}`, { headers: { 'accept-encoding': coding } });
      leave[at] = abort;
      request.end();
      const reply = await response.then((each) => each.finish()).catch(() => undefined);
      assert.ok(reply?.complete || (leavesAfterTurns !== null && at % 2 === 0), `response ${at} is complete`);
      if (!reply) continue;
      const got = reply.complete ? reply.body : decodeStart(reply.coding, reply.raw);
      const expected = BODIES[body].subarray(0, reply.complete ? undefined : got.length);
      assert.ok(got.equals(expected), `response ${at}: ${JSON.stringify(plans[at])}`);
      completed += Number(reply.complete);
    }
  }
  await Promise.all(Array.from({ length: 32 }, client));
  assert.ok(completed > plans.length / 2 && completed < plans.length);
});
