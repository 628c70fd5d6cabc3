// What the cache remembers of the bodies that it has not stored.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import deflate from 'mod-deflate';
import { Sightings } from '../../dist/deflate/sightings.js';

const CAPACITY = 8192;

for (const [name, nth] of Object.entries({
  'consecutive fingerprints from zero': (n) => n * 2,
  'fingerprints that differ only in their high bits': (n) => (n << 17) >>> 0,
})) {
  test(`${name} are known for as long as promised, and then forgotten`, () => {
    const sightings = new Sightings(CAPACITY);
    for (let n = 0; n < 4 * CAPACITY; n += 1) {
      assert.equal(sightings.has(nth(n)), false);
      sightings.record(nth(n));
      assert.ok(sightings.has(nth(n)) && sightings.has(nth(Math.max(0, n - CAPACITY))));
      if (n >= 2 * CAPACITY) assert.equal(sightings.has(nth(n - 2 * CAPACITY)), false);
    }
  });
}

test('a cache that is unused allocates no table', () => {
  const before = process.memoryUsage().arrayBuffers;
  const routes = Array.from({ length: 1000 }, () => deflate({ cache: { maxBytes: '16mb' } }));
  assert.ok(process.memoryUsage().arrayBuffers - before < routes.length * 1024);
});
