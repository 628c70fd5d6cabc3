// An application and one of its libraries may each have installed this package.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import deflate from 'mod-deflate';
import forFetch from 'mod-deflate/fetch';
import { SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { exchange, HTML, sends } from '../support/net.mjs';

const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
// Below node_modules, so that the copy finds its dependencies.
const folder = folderWith({ after }, {}, inCheckout('node_modules/.copy-'));
cpSync(inCheckout('dist'), folder, { recursive: true });
const loadCopy = (entry) => createRequire(import.meta.url)(join(folder, entry));

test('no-gzip from another copy holds on Node', async () => {
  const { setEnv } = loadCopy('index.js');
  assert.notEqual(setEnv, deflate.setEnv);
  for (const steps of [
    [deflate(), setEnv('no-gzip')],
    [setEnv('no-gzip'), deflate()],
  ]) {
    assert.deepEqual((await exchange([...steps, sends(SMALL)])).notes, { skipped: 'no-gzip' });
  }
});

test('and on a Request, or on a copy of that', async () => {
  const { getEnv } = loadCopy('fetch.js');
  for (const pick of [(request) => request, (request) => request.clone()]) {
    const request = new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } });
    await forFetch()(request, () => {
      getEnv(pick(request)).set('no-gzip', '1');
      return new Response(SMALL, { headers: HTML });
    });
    assert.deepEqual(forFetch.getNotes(request), { skipped: 'no-gzip' });
  }
});
