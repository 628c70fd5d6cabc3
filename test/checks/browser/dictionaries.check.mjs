// Dictionary transport with decoders that are not Node's: Chromium, and the zstd command.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import express from 'express';
import deflate from 'mod-deflate';
import { chromium } from 'playwright-core';
import sirv from 'sirv';
import { PAGE } from '../../support/bodies.mjs';
import { hasDictionaries, holding } from '../../support/dictionaries.mjs';
import { folderWith } from '../../support/files.mjs';
import { encode, exchange, sends, serve, streams } from '../../support/net.mjs';
import { LAUNCH_OPTIONS } from './launch.mjs';

const vue = (version) =>
  readFileSync(new URL(`../node_modules/vue-${version}/dist/vue.global.prod.js`, import.meta.url));
const [OLD, NEW] = [vue('3.5.12'), vue('3.5.13')];
const scratch = folderWith({ after });

/** Chromium keeps dictionaries only in a profile on disk. */
async function browse(t, app) {
  const seen = new Map();
  const { port } = await serve(t, (req, res) => app(req, seen.set(req.url, res).get(req.url)));
  const browser = await chromium.launchPersistentContext(
    mkdtempSync(join(scratch, 'profile-')),
    LAUNCH_OPTIONS,
  );
  t.after(() => browser.close());
  const page = await browser.newPage();
  /** It stores a dictionary when it is idle and announces nothing, so fresh URLs are tried until one uses it. */
  async function visitUntilDcz(pathFor, assetFor = pathFor) {
    for (let n = 0; n < 200; n += 1) {
      await page.goto(`http://localhost:${port}${pathFor(n)}`, { waitUntil: 'networkidle' });
      const notes = seen.get(assetFor(n)).locals.deflate;
      if (notes.encoding === 'dcz') return notes;
    }
    assert.fail('Chromium never sent the dictionary');
  }
  return { page, seen, visitUntilDcz, origin: `http://localhost:${port}` };
}

describe('dictionaries', { skip: !hasDictionaries }, () => {
  for (const padding of [0, 32]) {
    test(`Chromium runs a new release that cost under a tenth of its gzip size, padding ${padding}`, async (t) => {
      const app = express().use(
        deflate({ padding, dictionaries: [{ match: '/assets/vue.*.js', content: [OLD] }] }),
      );
      app.get('/assets/vue.old.js', (_req, res) =>
        res.set('Cache-Control', 'max-age=3600').type('js').send(OLD),
      );
      app.get('/assets/:new', (_req, res) => res.set('Cache-Control', 'no-store').type('js').send(NEW));
      app.get('/:name', (req, res) =>
        res.send(`<link rel=icon href=data:,><script src="/assets/vue.${req.params.name}.js"></script>`),
      );
      const { page, origin, visitUntilDcz } = await browse(t, app);
      await page.goto(`${origin}/old`);
      assert.equal(await page.evaluate('Vue.version'), '3.5.12');
      const { output } = await visitUntilDcz(
        (n) => `/${n}`,
        (n) => `/assets/vue.${n}.js`,
      );
      assert.equal(await page.evaluate('Vue.version'), '3.5.13');
      t.diagnostic(`${output} bytes, against ${gzipSync(NEW).length} in gzip`);
      assert.ok(output < gzipSync(NEW).length / 10);
    });
  }

  test('Chromium gets the first release precompressed, and the next against it', async (t) => {
    const folder = folderWith(t, {
      'vue.old.js': OLD,
      'vue.old.js.br': encode('br', OLD),
      'vue.new.js': NEW,
      'vue.new.js.br': encode('br', NEW),
    });
    const app = express().use(deflate({ dictionaries: [{ match: '/assets/vue.*.js', content: [OLD] }] }));
    // Only the old release may be kept, or it would become the dictionary for the tries that follow.
    const setHeaders = (res, path) => path.includes('new') && res.setHeader('Use-As-Dictionary', '');
    app.use('/assets', sirv(folder, { brotli: true, maxAge: 3600, setHeaders }));
    const scriptOf = (name) => `/assets/vue.${name === 'old' ? 'old.js' : `new.js?${name}`}`;
    app.get('/:name', (req, res) =>
      res.send(`<link rel=icon href=data:,><script src="${scriptOf(req.params.name)}"></script>`),
    );
    const { page, origin, seen, visitUntilDcz } = await browse(t, app);
    await page.goto(`${origin}/old`);
    assert.equal(seen.get(scriptOf('old')).locals.deflate.skipped, 'already-encoded');
    const { output } = await visitUntilDcz((n) => `/${n}`, scriptOf);
    assert.equal(await page.evaluate('Vue.version'), '3.5.13');
    t.diagnostic(`${output} bytes, against ${encode('br', NEW).length} in the precompressed file`);
    assert.ok(output < encode('br', NEW).length / 10);
  });

  for (const [way, send] of Object.entries({ whole: sends, streamed: streams })) {
    test(`Chromium follows the link, and renders a ${way} page against that dictionary`, async (t) => {
      const app = express().use(
        deflate({ dictionaries: [{ match: '/docs/*', content: PAGE, serveAt: '/docs.dict' }] }),
      );
      app.get('/docs/:name', (req, res) =>
        send(Buffer.concat([PAGE, Buffer.from(`<p id=last>${req.url}`)]), { ETag: '"v1"' })(req, res),
      );
      const { page, seen, visitUntilDcz } = await browse(t, app);
      const { output } = await visitUntilDcz((n) => `/docs/${n}`);
      assert.equal(await page.textContent('#last'), new URL(page.url()).pathname);
      assert.ok(seen.has('/docs.dict') && output < 1000);
    });

    test(`the zstd command decodes a ${way} body, with its header and padding`, async () => {
      writeFileSync(join(scratch, 'dictionary'), OLD);
      const middleware = deflate({ padding: 32, dictionaries: [{ match: '/*', content: OLD }] });
      const { coding, raw } = await exchange([middleware, send(NEW)], holding(OLD));
      const decoded = execFileSync('zstd', ['-dc', '-D', join(scratch, 'dictionary')], { input: raw });
      assert.deepEqual([coding, decoded.equals(NEW)], ['dcz', true]);
    });
  }
});
