// The option `types` with 'default' and exclusions.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import deflate from 'mod-deflate';
import { noise, PAGE } from '../support/bodies.mjs';
import { exchange, sends } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const TYPES = ['text/html', 'text/csv', 'image/svg+xml', 'multipart/mixed', undefined];

async function isCompressed(types, type, body = PAGE) {
  const reply = await exchange([deflate({ types }), sends(body, { 'Content-Type': type })]);
  assert.ok(reply.body.equals(body));
  return reply.coding === 'gzip';
}

for (const [types, compressed] of [
  [['default'], ['text/html', 'text/csv', 'image/svg+xml']],
  [
    ['default', 'multipart/mixed', '!text/csv'],
    ['text/html', 'image/svg+xml', 'multipart/mixed'],
  ],
  [['!Text/CSV', 'text/csv', 'text/*'], ['text/html']],
  [
    ['*/*', '!text/*'],
    ['image/svg+xml', 'multipart/mixed', undefined],
  ],
  [['!image/*'], ['text/html', 'text/csv']],
  [['default', '!*/*'], []],
  [[], []],
]) {
  test(`types: ${JSON.stringify(types)}`, async () => {
    for (const type of TYPES) assert.equal(await isCompressed(types, type), compressed.includes(type), type);
  });
}

test('a download is sampled unless the list names its type', async () => {
  const type = 'application/octet-stream';
  for (const [types, ofNoise, ofText] of [
    [['default', 'multipart/mixed'], false, true],
    [['!text/csv'], false, true],
    [['default', type], true, true],
    [['default', 'application/*'], true, true],
    [['default', `!${type}`], false, false],
  ]) {
    const results = [await isCompressed(types, type, noise(100_000)), await isCompressed(types, type)];
    assert.deepEqual(results, [ofNoise, ofText], `${types}`);
  }
});

test('an entry that is no type is refused', () => {
  for (const entry of ['!default', 'defaults', '!', '!csv', '! text/csv'])
    assert.throws(() => deflate({ types: [entry] }), /types\[0\] must be .*'default'/);
});
