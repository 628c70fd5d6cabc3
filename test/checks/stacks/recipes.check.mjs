// Runs the recipes for frameworks and runtimes, and that for Vite in docs/dictionaries.md, as they are printed, apart
// from their ports.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { decodeDcz, hasDictionaries, holding } from '../../support/dictionaries.mjs';
import { filesIn, readPage } from '../../support/docs.mjs';
import { decode } from '../../support/net.mjs';
import { RUNTIMES } from './runtimes.mjs';
import { freePort, node, project, run, withServer } from './servers.mjs';

const HELLO = 'Hello. '.repeat(1000);

// Several of these hosts can compress too, but not with an exact length.
const servesHello = (...server) =>
  withServer(...server, (reply) =>
    assert.deepEqual(
      [reply.status, reply.coding, reply.headers['content-length'], reply.text.includes(HELLO)],
      [200, 'gzip', `${reply.raw.length}`, true],
    ),
  );

const program = (runtime) => (t, code, port) =>
  servesHello(project(t, { 'server.mjs': code }), [...runtime, 'server.mjs'], port);

const RUNNERS = {
  Bun: program(RUNTIMES.Bun),
  async Deno(t, code, port) {
    const allowing = (env) =>
      RUNTIMES.Deno.flatMap((flag) => (flag === '--allow-all' ? ['--allow-net', '--allow-read', env] : flag));
    await program(allowing('--allow-env'))(t, code, port);
    const restricted = [...allowing('--allow-env=DEBUG'), 'server.mjs'];
    await assert.rejects(run(project(t, { 'server.mjs': code }), restricted), /env access/);
  },
  async 'Next.js'(t, code, port) {
    const folder = project(t, {
      'server.mjs': code,
      'next.config.js': 'module.exports = { compress: false };',
      'pages/index.js': `export default function Page() { return <p>${HELLO}</p>; }`,
    });
    await run(folder, node('next/dist/bin/next', 'build', '--webpack'));
    await servesHello(folder, [process.execPath, 'server.mjs'], port);
  },
  async Vite(t, code, port) {
    const folder = project(t, { 'vite.config.mjs': code, 'index.html': `<p>${HELLO}</p>` });
    const address = ['--host', '127.0.0.1', '--port', `${port}`];
    await servesHello(folder, node('vite/bin/vite.js', ...address), port);
  },
  async Lambda(t, code) {
    const { handler } = await import(pathToFileURL(join(project(t, { 'app.mjs': code }), 'app.mjs')));
    const { body, headers, isBase64Encoded } = await handler({
      version: '2.0',
      rawPath: '/',
      headers: { 'accept-encoding': 'br' },
      requestContext: { http: { method: 'GET' } },
    });
    assert.deepEqual([headers['content-encoding'], isBase64Encoded], ['br', true]);
    assert.equal(decode('br', Buffer.from(body, 'base64')).toString(), HELLO);
  },
};

for (const section of ['hosts.md', 'runtimes.md'].flatMap((page) => readPage(page).split('\n## '))) {
  const [, host, code] = /^(.*?)\n.*?```js\n(.*?)```/s.exec(section) ?? [];
  if (!code) continue;
  test(`the recipe for ${host}`, { timeout: 180_000 }, async (t) => {
    const port = await freePort();
    await (RUNNERS[host] ?? program([process.execPath]))(t, code.replace('3000', port), port);
  });
}

test("the recipe for bundling, on the README's server", { timeout: 180_000 }, async (t) => {
  const port = await freePort();
  const [, server] = /```js\n(.*?)```/s.exec(readPage('../README.md'));
  const [, recipe] = /## Bundling.*?```sh\n(.*?)```/s.exec(readPage('runtimes.md'));
  const folder = project(t, { 'server.mjs': server.replace('3000', port) });
  const bundle = (command) => run(folder, ['sh', '-c', command]);
  const withoutBanner = recipe.replace(/--banner.*/, '');

  await bundle(withoutBanner);
  await assert.rejects(run(folder, [process.execPath, 'bundle.mjs']), /Dynamic require of/);
  await bundle(recipe);
  await servesHello(folder, [process.execPath, 'bundle.mjs'], port);
  await bundle(withoutBanner.replace('=esm', '=cjs').replace('bundle.mjs', 'bundle.cjs'));
  await servesHello(folder, [process.execPath, 'bundle.cjs'], port);
});

/** Keeps dictionaries as RFC 9842 has a browser do: the longest match wins, and then the latest. */
function browser() {
  const kept = [];
  return async (client, path) => {
    const matches = ({ match }) => new RegExp(`^${match.replaceAll('*', '.*')}$`).test(path);
    const held = kept
      .filter(matches)
      .sort((a, b) => a.match.length - b.match.length)
      .at(-1)?.body;
    const reply = await client.fetch(path, held && holding(held));
    const body = reply.coding === 'dcz' ? decodeDcz(reply, held) : reply.body;
    kept.push({ match: /"(.*)"/.exec(reply.headers['use-as-dictionary'])[1], body });
    return { body, bytes: reply.raw.length };
  };
}

test('the recipe for a Vite build, over three releases', {
  skip: !hasDictionaries,
  timeout: 180_000,
}, async (t) => {
  const port = await freePort();
  const recipe = filesIn('dictionaries.md')['server.mjs'].replace('3000', port);
  const oneRule =
    "[{ match: '/assets/*', content: earlier.map((file) => readFileSync('released/' + file)) }]";
  const folder = project(t, {
    'server.mjs': recipe,
    'one-rule.mjs': recipe.replace('{ dictionaries }', `{ dictionaries: ${oneRule} }`),
    'index.html': '<script type="module" src="/main.js"></script>',
  });
  const visitors = { 'server.mjs': browser(), 'one-rule.mjs': browser() };

  for (const release of [1, 2, 3]) {
    // One chunk's name is the start of another's, and every chunk changes in each release.
    for (const [name, code] of Object.entries({
      'main.js': "import('./vendor.js'); import('./vendor-react.js');",
      'vendor.js': "import * as vue from 'vue-3.5.13/dist/vue.esm-browser.prod.js'; window.vue = vue;",
      'vendor-react.js': "import * as dom from 'react-dom/client'; window.dom = dom;",
    })) {
      writeFileSync(join(folder, name), `${code} console.log('release ${release}');`);
    }
    if (release > 1) await run(folder, ['sh', '-c', 'mkdir -p released && cp dist/assets/* released/']);
    await run(folder, node('vite/bin/vite.js', 'build'));
    const files = readdirSync(join(folder, 'dist/assets'));
    assert.ok(files.length >= 3);

    const bytes = { gzip: 0 };
    for (const [server, visit] of Object.entries(visitors)) {
      bytes[server] = 0;
      await withServer(folder, [process.execPath, server], port, async (_page, client) => {
        for (const file of files) {
          const got = await visit(client, `/assets/${file}`);
          assert.ok(got.body.equals(readFileSync(join(folder, 'dist/assets', file))));
          bytes[server] += got.bytes;
          if (server === 'server.mjs') bytes.gzip += (await client.fetch(`/assets/${file}`)).raw.length;
        }
      });
    }
    t.diagnostic(`release ${release}: ${JSON.stringify(bytes)}`);
    // A new file is compressed in batches and a repeated one whole, so two sizes in gzip differ a little.
    if (release === 1) assert.ok(Math.abs(bytes['server.mjs'] - bytes.gzip) < bytes.gzip / 1000);
    else
      assert.ok(
        bytes['server.mjs'] < bytes.gzip / 50 && bytes['one-rule.mjs'] > bytes.gzip,
        JSON.stringify(bytes),
      );
  }
});
