// Express and Fetch handlers on Bun and Deno, and the refusal on workerd.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { build } from 'vite';
import workerd from 'workerd';
import { MIB, noise, PAGE } from '../../support/bodies.mjs';
import { folderWith } from '../../support/files.mjs';
import { CODINGS, encode, post as uploadOf } from '../../support/net.mjs';
import { RUNTIMES, run, start } from './runtimes.mjs';

const HOSTS = Object.keys(RUNTIMES).flatMap((name) => [
  [name, 'express'],
  [name, 'fetch'],
]);

for (const name of ['Bun', 'Deno']) {
  test(`${name}.serve passes the table of host scenarios`, async () => {
    const { stdout, stderr } = await run(RUNTIMES[name], 'fetch-scenarios.mjs');
    assert.equal(stdout.match(/^ok /gm).length >= 10, true);
    assert.equal(stderr, '');
  });
}

test('a Bun.file that cannot shrink keeps its length and its ranges', { timeout: 20_000 }, async (t) => {
  const backup = noise(3 * MIB);
  const folder = folderWith(t, { 'backup.bin': backup, 'data.bin': PAGE });
  const server = await start(RUNTIMES.Bun, 'bun-file-server.mjs');
  t.after(() => server.close());
  const get = (name, headers) => server.fetch(`/?file=${join(folder, name)}`, { headers });
  const { headers, raw } = await get('backup.bin');
  assert.deepEqual([headers['content-length'], raw.equals(backup)], [`${backup.length}`, true]);
  assert.ok((await get('backup.bin', { range: 'bytes=100-' })).raw.equals(backup.subarray(100)));
  const data = await get('data.bin');
  assert.deepEqual([data.coding, data.body.equals(PAGE)], ['gzip', true]);
});

for (const [name, host] of HOSTS) {
  describe(`${name}, ${host}`, () => {
    let server;
    before(async () => {
      server = await start(RUNTIMES[name], `${host}-server.mjs`);
    });
    after(() => server.close());

    for (const coding of CODINGS.filter((each) => each !== 'zstd' || name !== 'Deno 2.5')) {
      const request = { headers: { 'accept-encoding': coding } };
      for (const way of ['whole', 'stream']) {
        test(`${way} bodies in ${coding}`, { timeout: 20_000 }, async () => {
          for (const size of [3000, 60_000, 60_001, 300_000, 300_000, 300_000, 3 * MIB]) {
            const reply = await server.fetch(`/${way}/${size}`, request);
            assert.deepEqual(
              [size, reply.coding, reply.body.equals(Buffer.alloc(size, PAGE))],
              [size, coding, true],
            );
          }
        });
      }

      test(`an open stream in ${coding} is flushed`, { timeout: 20_000 }, async () => {
        for (const type of ['html', 'event-stream']) {
          const reply = await server.open(`/open/${type}`, request);
          await reply.until('data: first');
          assert.equal(reply.coding, coding);
          reply.abort();
        }
      });
    }

    // Its `node:http` has no real sockets, so a whole body is compressed within `end`.
    const isInline = name === 'Deno 2.5' && host === 'express';
    test('pages are served during a large export', { timeout: 60_000, skip: isInline }, async () => {
      let isExporting = true;
      const exported = server.fetch(`/whole/${20 * MIB}`).finally(() => {
        isExporting = false;
      });
      let pages = 0;
      for (; isExporting; pages += 1) await server.fetch('/whole/4000');
      assert.equal((await exported).body.length, 20 * MIB);
      assert.ok(pages > 8, `${pages} pages`);
    });

    test('HEAD has no false length', { timeout: 20_000 }, async () => {
      const { coding, headers } = await server.fetch('/whole/60000', { method: 'HEAD' });
      assert.deepEqual([coding, headers['content-length']], ['gzip', undefined]);
    });

    test('a client that leaves cancels the source', { timeout: 20_000, skip: host !== 'fetch' }, async () => {
      const reply = await server.open('/open/plain');
      await reply.until('data: first');
      reply.abort();
      assert.equal((await server.fetch('/cancelled')).text, 'yes');
    });

    test('a string, a Blob and JSON are whole bodies', {
      timeout: 20_000,
      skip: host !== 'fetch',
    }, async () => {
      for (const kind of ['string', 'blob', 'json']) {
        const { coding, headers, raw, text } = await server.fetch(`/${kind}/3000`);
        assert.deepEqual([kind, coding, headers['content-length']], [kind, 'gzip', `${raw.length}`]);
        assert.ok(text.includes('x'.repeat(3000)));
      }
    });

    test('a string with no type of its own stays text', {
      timeout: 20_000,
      skip: host !== 'fetch',
    }, async () => {
      const { headers, text } = await server.fetch('/untyped/3000');
      assert.deepEqual([headers['content-type'].slice(0, 10), text], ['text/plain', 'x'.repeat(3000)]);
    });

    test('an upload is inflated, or refused', { timeout: 20_000 }, async () => {
      const post = (coding, body) =>
        server.fetch('/echo', uploadOf(coding, body, { 'content-type': 'text/plain' }));
      for (const coding of ['gzip', 'deflate', 'br']) {
        const body = encode(coding, PAGE);
        assert.ok((await post(coding, body)).body.equals(PAGE), coding);
        for (const length of [10, 5000, -1])
          assert.equal((await post(coding, body.subarray(0, length))).status, 400, `${coding}, ${length}`);
      }
    });

    test('an upload has its limit, its codings and its flags', {
      timeout: 20_000,
      skip: host !== 'fetch',
    }, async () => {
      for (const coding of ['deflate', 'br']) {
        // Deno 2.5 would compress a plain response itself, in gzip or brotli.
        const options = uploadOf(coding, encode(coding, PAGE), { 'accept-encoding': 'deflate' });
        const reply = await server.fetch('/flagged', options);
        assert.deepEqual([reply.coding, reply.body.equals(PAGE)], [undefined, true]);
      }
      assert.equal((await server.fetch('/echo', uploadOf('lzma', 'a'))).status, 415);
      assert.equal(
        (await server.fetch('/echo', uploadOf('gzip', encode('gzip', noise(2 * MIB))))).status,
        413,
      );
      server.dropIdleSockets();
    });
  });
}

test('workerd is refused at start-up, with the reason', async (t) => {
  const folder = folderWith(t);
  const entry = fileURLToPath(new URL('fixtures/worker.mjs', import.meta.url));
  // As Wrangler does, this bundles all but Node's modules, and lets the bundle require those.
  const banner = "import { createRequire as loader } from 'node:module'; const require = loader('/');";
  await build({
    configFile: false,
    logLevel: 'silent',
    ssr: { noExternal: true, target: 'webworker', external: [] },
    build: {
      ssr: entry,
      outDir: folder,
      rollupOptions: { external: /^node:/, output: { banner, entryFileNames: 'worker.js' } },
    },
  });
  writeFileSync(
    join(folder, 'config.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [(name = "main", worker = (
      modules = [(name = "worker", esModule = embed "worker.js")],
      compatibilityDate = "2025-09-15",
      compatibilityFlags = ["nodejs_compat"],
    ))]);`,
  );
  const { status, stderr } = spawnSync(workerd.default, ['serve', 'config.capnp'], {
    cwd: folder,
    encoding: 'utf8',
    timeout: 30_000,
  });
  assert.match(stderr, /does not run on Cloudflare Workers.*compresses responses by itself/);
  assert.equal(status, 1);
});
