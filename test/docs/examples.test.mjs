// Every plain JavaScript block of the docs runs, and does what claims.mjs says. The pages of recipes and the blocks
// with a file name need other packages, so test/checks runs those.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { fromApacheFile } from 'mod-deflate/apache';
import { SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { exchange, sends } from '../support/net.mjs';
import { CLAIMS } from './claims.mjs';

const root = new URL('../../', import.meta.url);
const read = (page) => readFileSync(new URL(page, root), 'utf8');
const pages = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync(new URL('docs', root))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const RECIPES = ['docs/hosts.md', 'docs/runtimes.md'];
const OLDER_NODE = ['NO_ZSTD', 'NO_DICTIONARIES'].map((code) => `--disable-warning=MOD_DEFLATE_${code}`);

const anchorsOf = (text) =>
  [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

for (const page of pages) {
  const text = read(page);
  const blocks = RECIPES.includes(page) ? [] : [...text.matchAll(/```js\n(.*?)```/gs)];

  test(`${page} has a claim for each example`, () => assert.equal(CLAIMS[page]?.length ?? 0, blocks.length));

  for (const [at, [, code]] of blocks.entries()) {
    test(`${page}, example ${at + 1}`, async () => {
      const script = `import { checkClaim } from './test/docs/run-example.mjs';
        ${code.replace(/await app.listen.*/, '')}
        await checkClaim('${page}', ${at}, app, typeof handle === 'function' ? handle : undefined);`;
      // A newcomer's first example must not warn on any Node.
      const isFirst = page === 'README.md' && at === 0;
      const args = [...(isFirst ? [] : OLDER_NODE), '--input-type=module', '--eval', script];
      const { stderr } = await promisify(execFile)(process.execPath, args, { cwd: root, timeout: 60_000 });
      assert.equal(stderr, '');
    });
  }

  test(`${page} links only to what the package has`, () => {
    const isBroken = (link) => {
      const target = new URL(link, new URL(page, root));
      const isPacked = ['docs/', 'CHANGELOG.md'].some((path) =>
        target.href.startsWith(new URL(path, root).href),
      );
      if (!isPacked || !existsSync(target)) return true;
      return target.hash !== '' && !anchorsOf(read(target)).includes(target.hash.slice(1));
    };
    const links = [...text.matchAll(/\]\((?!http)([^)]+)/g)].map(([, link]) => link);
    assert.deepEqual(links.filter(isBroken), []);
  });
}

test("docs/apache.md brings in a subfolder's .htaccess", async (t) => {
  const folder = folderWith(t, {
    'public/downloads/.htaccess': '<Files *.html>\nSetOutputFilter DEFLATE\n</Files>',
    'site.conf': /```apache\n(.*?)```/s.exec(read('docs/apache.md'))[1],
  });
  const steps = [fromApacheFile(join(folder, 'site.conf')), sends(SMALL)];
  const codingOf = async (path) => (await exchange(steps, { path })).coding;
  assert.deepEqual([await codingOf('/downloads/a.html'), await codingOf('/a.html')], ['gzip', undefined]);
});
