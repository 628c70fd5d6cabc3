// Runs the recipes of docs/nginx.md in Debian's nginx, as they are printed, apart from their ports and folders.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import deflate, { setEnv } from 'mod-deflate';
import { IMAGE, PAGE } from '../../support/bodies.mjs';
import { filesIn } from '../../support/docs.mjs';
import { folderWith } from '../../support/files.mjs';
import { accepting, deferred, serve } from '../../support/net.mjs';
import { freePort, withServer } from './servers.mjs';

const { 'site.conf': SITE, 'nginx-compresses.conf': NGINX_COMPRESSES } = filesIn('nginx.md');
const MAY_HANG = { timeout: 30_000 };
const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
const without = (directive) => SITE.replace(new RegExp(`${directive}.*`), '');

/** Like Debian's own nginx.conf, this has `gzip on`. */
const mainConfig = (site) => `
  daemon off;
  master_process off;
  pid nginx.pid;
  events {}
  http {
    access_log off;
    gzip on;
    ${TEMPORARY.map((kind) => `${kind}_temp_path ${kind};`).join('\n')}
    ${site}
  }`;

async function behindNginx(t, site, use) {
  const origin = { pages: 0, mayEnd: deferred() };
  const app = express()
    .use(deflate({ encodings: ['br', 'gzip'] }))
    .use('/account', setEnv('no-gzip'))
    .get('/stream', async (req, res) => {
      res.type(req.query.type).set(req.query.buffering ? { 'X-Accel-Buffering': req.query.buffering } : {});
      res.write('data: first\n\n');
      await origin.mayEnd.promise;
      res.end('data: last\n\n');
    })
    .get('/assets/page', (_req, res) => {
      origin.pages += 1;
      res.set('Cache-Control', 'max-age=60').type('html').send(PAGE);
    })
    .use(['/files', '/assets'], express.static(folderWith(t, { 'backup.bin': IMAGE })))
    .use((_req, res) => res.type('html').send(PAGE));
  origin.server = await serve(t, app);
  const port = await freePort();
  const local = site
    .replace('listen 80', `listen 127.0.0.1:${port}`)
    .replaceAll(':3000;', `:${origin.server.port};`)
    .replace('/var/cache/nginx/', '');
  const folder = folderWith(t, { 'nginx.conf': mainConfig(local) });
  const command = ['/usr/sbin/nginx', '-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  await withServer(folder, command, port, (page, client) => use(client, origin, page));
}

/** The origin ends only once the client has the first event, so a response that nginx holds never arrives. */
async function assertStreams(client, origin, query) {
  const reply = await client.open(`/stream?${query}`);
  await reply.until('first');
  origin.mayEnd.resolve();
  assert.deepEqual([reply.coding, (await reply.finish()).text], ['gzip', 'data: first\n\ndata: last\n\n']);
}

/** No event says that nothing will come, so this waits. A slow machine can only make it pass. */
async function assertIsHeld(client, query) {
  const first = client.open(`/stream?${query}`).then((reply) => reply.until('first'));
  first.catch(() => {});
  assert.equal(await Promise.race([first, sleep(500, 'held')]), 'held');
}

test('a streamed page arrives as it is written', MAY_HANG, (t) =>
  behindNginx(t, SITE, (client, origin) => assertStreams(client, origin, 'type=html')),
);

test('over HTTP/1.0 only an event stream does, because of its header', MAY_HANG, (t) =>
  behindNginx(t, without('proxy_http_version'), async (client, origin) => {
    await assertIsHeld(client, 'type=html');
    await assertIsHeld(client, 'type=text/event-stream&buffering=yes');
    await assertStreams(client, origin, 'type=text/event-stream');
  }),
);

test('the cache gives each client a coding that it can read', MAY_HANG, (t) =>
  behindNginx(t, SITE, async (client, origin) => {
    for (const coding of ['br', 'gzip', undefined, 'br', 'gzip', undefined]) {
      const reply = await client.fetch('/assets/page', accepting(coding));
      assert.deepEqual([reply.coding, reply.body.equals(PAGE)], [coding, true]);
    }
    assert.equal(origin.pages, 3);
  }),
);

test(
  'a download that nginx may not store can be resumed and revalidated, except under proxy_cache',
  MAY_HANG,
  (t) =>
    behindNginx(t, SITE, async (client) => {
      for (const [path, statuses] of [
        ['/files/backup.bin', [206, 304]],
        ['/assets/backup.bin', [200, 200]],
      ]) {
        const statusWith = async (headers) => (await client.fetch(path, { headers })).status;
        const { etag } = (await client.fetch(path)).headers;
        assert.deepEqual(
          [await statusWith({ range: 'bytes=100-' }), await statusWith({ 'if-none-match': etag })],
          statuses,
        );
      }
    }),
);

test('a page with no-gzip stays plain only with gzip off', MAY_HANG, async (t) => {
  for (const [site, coding] of [
    [SITE, undefined],
    [without('gzip off'), 'gzip'],
  ]) {
    await behindNginx(t, site, async (client) =>
      assert.equal((await client.fetch('/account')).coding, coding),
    );
  }
});

test('nginx compresses in our place', MAY_HANG, (t) =>
  behindNginx(t, NGINX_COMPRESSES, async (_client, origin, page) => {
    assert.deepEqual([page.coding, page.body.equals(PAGE)], ['gzip', true]);
    assert.deepEqual((await origin.server.locals()).deflate, { skipped: 'not-acceptable' });
  }),
);
