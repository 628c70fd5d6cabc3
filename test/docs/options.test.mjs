// Each table of options in the docs lists exactly what its factory accepts.
import assert from 'node:assert/strict';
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
