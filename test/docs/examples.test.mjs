// Every JavaScript block of the docs runs, and the app that it sets up serves a page. The recipes of hosts.md need
// other packages, so checks/stacks runs those.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { promisify } from 'node:util';

const root = new URL('../../', import.meta.url);
const pages = [
  'README.md',
  ...readdirSync(new URL('docs', root))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const OLDER_NODE = ['NO_ZSTD', 'NO_DICTIONARIES'].map((code) => `--disable-warning=MOD_DEFLATE_${code}`);
const BEFORE = `
  globalThis.express = (await import('express')).default;
  globalThis.app = express();
  express.application.listen = () => {};
`;
const AFTER = `
  const { exchange, sends } = await import('./test/support/net.mjs');
  const { getRequestListener } = await import('@hono/node-server');
  const handler = typeof handle === 'function' ? handle : app.fetch;
  const reply = await exchange(handler ? getRequestListener(handler) : app.use(sends('Hello. '.repeat(1000))));
  console.log('result', reply.status, reply.body.length > 0);
`;

for (const page of pages) {
  const url = new URL(page, root);
  const text = readFileSync(url, 'utf8');

  const blocks = page === 'docs/hosts.md' ? [] : [...text.matchAll(/```js\n(.*?)```/gs)];
  for (const [at, [, code]] of blocks.entries()) {
    test(`${page}, example ${at + 1}`, async () => {
      const args = [...OLDER_NODE, '--input-type=module', '--eval', BEFORE + code + AFTER];
      const { stdout, stderr } = await promisify(execFile)(process.execPath, args, {
        cwd: root,
        timeout: 60_000,
      });
      assert.deepEqual([stdout.match(/result .*/)[0], stderr], ['result 200 true', '']);
    });
  }

  test(`${page} has no broken link`, () => {
    const targets = [...text.matchAll(/\]\((?!http)([^)#]+)/g)].map(([, target]) => target);
    assert.deepEqual(
      targets.filter((target) => !existsSync(new URL(target, url))),
      [],
    );
  });
}
