import assert from 'node:assert/strict';
import { test } from 'node:test';
import deflate from 'mod-deflate';
import { createElement as h, Suspense, use } from 'react';
import { renderToPipeableStream } from 'react-dom/server';
import { chain, deferred, PROTOCOLS, serve } from '../support/net.mjs';

const List = ({ items }) => use(items).map((item) => h('p', { key: item }, item));

for (const protocol of PROTOCOLS) {
  test(`${protocol}: React's shell arrives before its data`, async (t) => {
    const data = deferred();

    const page = h('main', null, h(Suspense, { fallback: 'Loading' }, h(List, { items: data.promise })));
    const render = (_req, res) => {
      const { pipe } = renderToPipeableStream(page, {
        onShellReady: () => pipe(res.writeHead(200, { 'Content-Type': 'text/html' })),
      });
    };
    const reply = await (await serve(t, chain(deflate(), render), protocol)).open();
    await reply.until('Loading');
    data.resolve(Array.from({ length: 20_000 }, (_, n) => `item ${n} 🙂`));
    await reply.finish();
    assert.deepEqual([reply.coding, reply.text.match(/item \d+ 🙂/g).length], ['gzip', 20_000]);
  });
}
