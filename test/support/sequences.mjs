// What the seeded tests of random handlers share.
import fc from 'fast-check';
import { KB, MIB, PAGE } from './bodies.mjs';

export const TEXT = Buffer.alloc(5 * MIB, PAGE.toString().replaceAll('·', '-'));

const around = (...cutOffs) =>
  fc.tuple(fc.constantFrom(...cutOffs), fc.integer({ min: -1, max: 1 })).map(([at, off]) => at + off);
export const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));

// The threshold, the inline limits, the high-water marks, a batch, a slice, and the largest copy.
const size = weighted(
  [200, fc.nat(40)],
  [300, around(KB, 8 * KB, 16 * KB, 24 * KB, 32 * KB)],
  [60, around(64 * KB, 96 * KB, 128 * KB)],
  [4, around(512 * KB, MIB)],
  [1, around(4 * MIB)],
);
export const withChunk = (name) =>
  fc.record({ name: fc.constant(name), size, kind: fc.constantFrom('string', 'buffer', 'reused') });
export const named = (...names) => fc.record({ name: fc.constantFrom(...names) });

export const check = (property, runs) =>
  fc.assert(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? runs),
    timeout: 20_000,
    endOnFailure: true,
    maxSkipsPerRun: 0.01,
  });

/** On bare Node a cork after `end` holds back the rest of the connection, which leaves nothing to compare with. */
export function withoutLateCorks(steps) {
  const end = steps.findIndex(({ name }) => name === 'end');
  return steps.filter(({ name }, at) => name !== 'cork' || at < end);
}
