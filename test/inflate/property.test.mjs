import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { inflateRequest, inflateResponse } from 'mod-deflate';
import { flipped, noise, PAGE } from '../support/bodies.mjs';
import { CODINGS, chain, echo, encode, PROTOCOLS, serve } from '../support/net.mjs';

const RUNS = { seed: 1952, numRuns: 120 };
const size = fc.oneof(fc.nat(300), fc.nat(200_000));
const bodies = fc.oneof(
  size.map((length) => PAGE.subarray(0, length)),
  size.map((length) => noise(length)),
  size.map((length) => Buffer.alloc(length)),
);
/** Headers and trailers are where a split is most likely to matter. */
const positions = fc.oneof(fc.integer({ min: -12, max: 24 }), fc.nat());
const within = (bytes, position) => ((position % bytes.length) + bytes.length) % bytes.length;

async function writeInPieces(stream, bytes, cuts) {
  let start = 0;
  for (const end of cuts.map((cut) => within(bytes, cut)).sort((a, b) => a - b)) {
    stream.write(bytes.subarray(start, end));
    start = end;
    await nextTurn();
    await nextTurn();
  }
  stream.end(bytes.subarray(start));
}

/** Each gives a function from encoded bytes to the plain ones, or to nothing for an error. */
const DIRECTIONS = {
  async request(t, protocol) {
    const server = await serve(t, chain(inflateRequest(), echo), protocol);
    return async (coding, bytes, cuts) => {
      const { request, response } = server.start('/', {
        method: 'POST',
        headers: { 'content-encoding': coding },
      });
      await writeInPieces(request, bytes, cuts);
      const reply = await (await response).finish();
      if (reply.status === 200) return reply.raw;
      assert.equal(reply.status, 400);
    };
  },
  async response(t, protocol) {
    t.mock.method(process, 'emitWarning', () => {});
    let send;
    const server = await serve(
      t,
      chain(inflateResponse(), (_req, res) => send(res.on('error', () => {}))),
      protocol,
    );
    return async (coding, bytes, cuts) => {
      send = (res) => {
        res.setHeader('Content-Encoding', coding);
        writeInPieces(res, bytes, cuts);
      };
      const reply = await server.fetch().catch(() => ({ complete: false }));
      if (reply.complete && reply.status !== 502) return reply.raw;
    };
  },
};

for (const protocol of PROTOCOLS) {
  for (const [direction, connect] of Object.entries(DIRECTIONS)) {
    const cuts = fc.array(positions, { maxLength: 8 });

    test(`${protocol} ${direction}: any chunking round-trips`, async (t) => {
      const inflate = await connect(t, protocol);
      const stacks = fc.array(fc.constantFrom(...CODINGS), { minLength: 1, maxLength: 2 });
      const property = fc.asyncProperty(bodies, stacks, cuts, async (body, codings, at) => {
        const bytes = codings.reduce((inner, coding) => encode(coding, inner), body);
        assert.ok((await inflate(codings.join(), bytes, at)).equals(body));
      });
      await fc.assert(property, RUNS);
    });

    test(`${protocol} ${direction}: any truncation is an error`, async (t) => {
      const inflate = await connect(t, protocol);
      const property = fc.asyncProperty(
        bodies,
        fc.constantFrom(...CODINGS),
        positions,
        cuts,
        async (body, coding, end, at) => {
          const bytes = encode(coding, body);
          fc.pre(within(bytes, end) > 0);
          assert.equal(await inflate(coding, bytes.subarray(0, within(bytes, end)), at), undefined);
        },
      );
      await fc.assert(property, RUNS);
    });

    test(`${protocol} ${direction}: a flipped byte of gzip is an error or harmless`, async (t) => {
      const inflate = await connect(t, protocol);
      const masks = fc.integer({ min: 1, max: 255 });
      const property = fc.asyncProperty(bodies, positions, masks, cuts, async (body, position, mask, at) => {
        const bytes = encode('gzip', body);
        const result = await inflate('gzip', flipped(bytes, within(bytes, position), mask), at);
        assert.ok(result === undefined || result.equals(body));
      });
      await fc.assert(property, RUNS);
    });
  }
}
