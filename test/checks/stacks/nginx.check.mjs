// Runs the recipes of docs/nginx.md in Debian's nginx, as they are printed, apart from their ports and folders.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import express from 'express';
import deflate, { setEnv } from 'mod-deflate';
import { IMAGE, PAGE } from '../../support/bodies.mjs';
import { filesIn } from '../../support/docs.mjs';
import { folderWith } from '../../support/files.mjs';
import { accepting, deferred, serve } from '../../support/net.mjs';
import { freePort, withServer } from './servers.mjs';

const { 'site.conf': SITE, 'nginx-compresses.conf': NGINX_COMPRESSES } = filesIn('nginx.md');
const MAY_HANG = { timeout: 30_000 };
const CERTIFICATE =
  'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
const without = (directive) => SITE.replace(new RegExp(`${directive}.*`), '');
/** The start of a page, as a renderer sends it before it has its data. */
const SHELL = `${PAGE.subarray(0, 19_000)}data: first\n\n`;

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
      res.write(SHELL);
      await origin.mayEnd.promise;
      res.end('data: last\n\n');
    })
    .get('/assets/page', (_req, res) => {
      origin.pages += 1;
      res.set('Cache-Control', 'max-age=60').type('html').send(PAGE);
    })
    .use(['/files', '/assets'], express.static(folderWith(t, { 'backup.bin': IMAGE })))
    .use((req, res) => res.type(req.query.type ?? 'html').send(PAGE));
  origin.server = await serve(t, app);
  const port = await freePort();
  origin.tlsPort = await freePort();
  const tls = `listen 127.0.0.1:${origin.tlsPort} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem`;
  const local = site
    .replace('listen 80', `listen 127.0.0.1:${port}; ${tls}`)
    .replaceAll(':3000;', `:${origin.server.port};`)
    .replace('/var/cache/nginx/', '');
  const folder = folderWith(t, { 'nginx.conf': mainConfig(local) });
  execFileSync('openssl', CERTIFICATE.split(' '), { cwd: folder, stdio: 'ignore' });
  origin.ca = readFileSync(join(folder, 'cert.pem'));
  const command = ['/usr/sbin/nginx', '-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  await withServer(folder, command, port, (page, client) => use(client, origin, page));
}

/** Resolves once the whole shell has arrived over HTTPS. The origin has not ended by then. */
async function shellOverTls({ tlsPort, ca }, query) {
  const options = { ca, agent: false, headers: { 'accept-encoding': 'gzip' } };
  const [response] = await once(get(`https://127.0.0.1:${tlsPort}/stream?${query}`, options), 'response');
  let text = '';
  for await (const chunk of response
    .on('error', () => {})
    .pipe(createGunzip())
    .setEncoding('utf8')) {
    text += chunk;
    if (text === SHELL) return void response.destroy();
  }
  assert.fail('The response ended without its shell');
}

/** The origin ends only once the client has the shell, so a response that nginx holds never arrives. */
async function assertStreams(client, origin, query) {
  await shellOverTls(origin, query);
  const reply = await client.open(`/stream?${query}`);
  await reply.until('data: first');
  origin.mayEnd.resolve();
  assert.deepEqual([reply.coding, (await reply.finish()).text], ['gzip', `${SHELL}data: last\n\n`]);
}

/** No event says that nothing will come, so this waits. A slow machine can only make it pass. */
async function assertIsHeld(origin, query) {
  const shell = shellOverTls(origin, query);
  shell.catch(() => {});
  assert.equal(await Promise.race([shell, sleep(500, 'held')]), 'held');
}

test('a streamed page arrives as it is written', MAY_HANG, (t) =>
  behindNginx(t, SITE, (client, origin) => assertStreams(client, origin, 'type=html')),
);

for (const query of ['type=text/event-stream', 'type=html&buffering=no']) {
  test(`without proxy_buffering off, a page is held, but not ${query}`, MAY_HANG, (t) =>
    behindNginx(t, without('proxy_buffering'), async (client, origin) => {
      await assertIsHeld(origin, 'type=html');
      await assertIsHeld(origin, 'type=text/event-stream&buffering=yes');
      await assertStreams(client, origin, query);
    }),
  );
}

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

test('nginx compresses in our place, also for a CDN, and holds a streamed page', MAY_HANG, (t) =>
  behindNginx(t, NGINX_COMPRESSES, async (client, origin) => {
    const types = ['html', 'css', 'json', 'text/javascript', 'application/javascript', 'image/svg%2Bxml'];
    for (const type of types) {
      const { coding, body } = await client.fetch(`/?type=${type}`, { headers: { via: '1.1 cdn' } });
      assert.deepEqual([type, coding, body.equals(PAGE)], [type, 'gzip', true]);
    }
    assert.deepEqual((await origin.server.locals()).deflate, { skipped: 'not-acceptable' });
    await assertIsHeld(origin, 'type=html');
  }),
);

test('sub_filter edits a page only where nginx compresses it', MAY_HANG, async (t) => {
  for (const site of [SITE, NGINX_COMPRESSES]) {
    const editing = site.replace('location / {', "$& sub_filter '<title>' '<title>Edited';");
    await behindNginx(t, editing, (_client, _origin, page) =>
      assert.equal(page.text.includes('<title>Edited'), site === NGINX_COMPRESSES),
    );
  }
});
