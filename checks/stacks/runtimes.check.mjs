// Express on Bun and Deno.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { MIB, PAGE } from '../../test/support/bodies.mjs';
import { CODINGS, encode } from '../../test/support/net.mjs';
import { RUNTIMES, start } from './runtimes.mjs';

for (const [name, runtime] of Object.entries(RUNTIMES)) {
  describe(name, () => {
    let server;
    before(async () => {
      server = await start(runtime, 'express-server.mjs');
    });
    after(() => server.close());

    for (const coding of CODINGS.filter((each) => each !== 'zstd' || name !== 'Deno 2.5')) {
      const request = { headers: { 'accept-encoding': coding } };
      for (const way of ['whole', 'stream']) {
        test(`${way} bodies in ${coding}`, { timeout: 20_000 }, async () => {
          for (const size of [3000, 60_000, 60_001, 300_000, 300_000, 300_000, 3 * MIB]) {
            const reply = await server.fetch(`/${way}/${size}`, request);
            assert.deepEqual(
              [size, reply.coding, reply.body.equals(Buffer.alloc(size, PAGE))],
              [size, coding, true],
            );
          }
        });
      }

      test(`an open stream in ${coding} is flushed`, { timeout: 20_000 }, async () => {
        for (const type of ['html', 'event-stream']) {
          const reply = await server.open(`/open/${type}`, request);
          await reply.until('data: first');
          assert.equal(reply.coding, coding);
          reply.abort();
        }
      });
    }

    test('an upload is inflated, or refused', { timeout: 20_000 }, async () => {
      const post = (body) =>
        server.fetch('/echo', {
          method: 'POST',
          headers: { 'content-encoding': 'gzip', 'content-type': 'text/plain' },
          body,
        });
      assert.ok((await post(encode('gzip', PAGE))).body.equals(PAGE));
      assert.equal((await post(encode('gzip', PAGE).subarray(0, -4))).status, 400);
    });
  });
}
