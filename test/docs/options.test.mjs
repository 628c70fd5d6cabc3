// The tables of the docs list what the source has.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import deflate, { inflateRequest } from 'mod-deflate';
import { readPage } from '../support/docs.mjs';

/** The error for an unknown option names the known ones. */
function optionsOf(factory) {
  try {
    factory({ unknown: true });
  } catch ({ message }) {
    return /the options are (.*)/.exec(message)[1].split(', ');
  }
}

for (const [page, factory] of Object.entries({ 'options.md': deflate, 'inflate.md': inflateRequest })) {
  test(`docs/${page} has a row for each option`, () => {
    const [table] = /^\| Option .*?\n\n/ms.exec(readPage(page));
    const listed = [...table.matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name);
    assert.deepEqual(listed.sort(), optionsOf(factory).sort());
  });
}

test('docs/troubleshooting.md has each warning, error and reason of the source', () => {
  const src = new URL('../../src/', import.meta.url);
  const files = readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const source = files.map((file) => readFileSync(new URL(file.replaceAll('\\', '/'), src), 'utf8')).join();
  const reasons = source.match(/type (?:Plain|Skip)Reason =[^;]*/g).join();
  const names = [...source.match(/(?<=')MOD_DEFLATE_\w+(?=')/g), ...reasons.match(/(?<=')[\w/-]+(?=')/g)];
  const page = readPage('troubleshooting.md');
  assert.deepEqual(
    names.filter((name) => !page.includes(`| \`${name}\``)),
    [],
  );
});
