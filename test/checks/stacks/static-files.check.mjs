// The file servers and caching hooks of Fastify and Koa, and h3.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import caching from '@fastify/caching';
import fastifyEtag from '@fastify/etag';
import fastifyStatic from '@fastify/static';
import Fastify from 'fastify';
import { H3 } from 'h3';
import Koa from 'koa';
import koaStatic from 'koa-static';
import forFastify from 'mod-deflate/fastify';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { toNodeHandler } from 'srvx/node';
import { PAGE } from '../../support/bodies.mjs';
import { folderWith } from '../../support/files.mjs';
import { accepting, encode, serve } from '../../support/net.mjs';
import { stopClocks } from '../../support/timers.mjs';

for (const [name, listenerFor] of Object.entries({
  '@fastify/static': async (root) =>
    (await Fastify().register(forFastify, { cache: {} }).register(fastifyStatic, { root }).ready()).routing,
  'koa-static': (root) =>
    new Koa()
      .use(forKoa({ cache: {} }))
      .use(koaStatic(root))
      .callback(),
})) {
  test(`${name} keeps the cache for visitors with cookies, from any site`, async (t) => {
    const server = await serve(t, await listenerFor(folderWith(t, { 'a.html': PAGE })));
    stopClocks(t);
    for (let n = 0; n < 4; n += 1) {
      const reply = await server.fetch('/a.html', {
        headers: { cookie: 'id=1', 'sec-fetch-site': 'cross-site' },
      });
      assert.deepEqual([reply.coding, reply.body.equals(PAGE)], ['gzip', true]);
    }
    assert.equal((await server.locals()).deflate.cached, true);
  });
}

test("koa-static's precompressed file varies", async (t) => {
  const root = folderWith(t, { 'app.js': PAGE, 'app.js.br': encode('br', PAGE) });
  const server = await serve(t, new Koa().use(forKoa()).use(koaStatic(root)).callback());
  const { coding, headers } = await server.fetch('/app.js', accepting('br'));
  assert.deepEqual([coding, headers.vary], ['br', 'Accept-Encoding']);
});

for (const [name, plugin, handler] of [
  ['@fastify/caching', caching, (_request, reply) => reply.etag('"v1"', 60_000).type('text/html').send(PAGE)],
  ['@fastify/etag', fastifyEtag, () => String(PAGE)],
]) {
  test(`${name} answers 304, whether it is registered before us or after`, async (t) => {
    for (const [first, second] of [
      [plugin, forFastify],
      [forFastify, plugin],
    ]) {
      const app = await Fastify().register(first).register(second);
      const server = await serve(t, (await app.get('/', handler).ready()).routing);
      const { etag } = (await server.fetch()).headers;
      assert.match(etag, /-gzip"$/);
      assert.equal((await server.fetch('/', { headers: { 'if-none-match': etag } })).status, 304);
    }
  });
}

test('a small body of h3 on srvx keeps its length', async (t) => {
  const app = new H3().get('/', () => ({ a: 1 }));
  const server = await serve(
    t,
    toNodeHandler((request) => forFetch()(request, app.fetch)),
  );
  const { headers, text } = await server.fetch();
  assert.deepEqual([headers['content-length'], text], ['7', '{"a":1}']);
});
