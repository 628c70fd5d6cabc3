// application/octet-stream is judged by its first bytes. The table of host scenarios has the usual case.
import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import theirs from 'compression';
import express from 'express';
import deflate, { setEnv } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import fetchDeflate from 'mod-deflate/fetch';
import morgan from 'morgan';
import { MIB, noise, slices } from '../support/bodies.mjs';
import { decodeDcz, hasDictionaries, holding } from '../support/dictionaries.mjs';
import { folderWith } from '../support/files.mjs';
import { BROWSER, chain, deferred, exchange, PROTOCOLS, sends, serve } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const BINARY = { 'Content-Type': 'application/octet-stream' };
const BACKUP = noise(2 * MIB);
const MAY_HANG = { timeout: 20_000 };

test('a backup from express.static can be resumed, and a program is compressed', async (t) => {
  const program = await buffer(createReadStream(process.execPath, { end: MIB }));
  const files = express.static(folderWith(t, { 'backup.bin': BACKUP, 'program.bin': program }));
  for (const middleware of [deflate(), compression()]) {
    const server = await serve(t, express().use(middleware, files));
    const { headers, raw } = await server.fetch('/backup.bin', BROWSER);
    assert.deepEqual([headers['content-length'], raw.equals(BACKUP)], [`${BACKUP.length}`, true]);
    const rest = await server.fetch('/backup.bin', {
      headers: { range: 'bytes=100-', 'if-range': headers['last-modified'] },
    });
    assert.ok(rest.raw.equals(BACKUP.subarray(100)));
    const compressed = await server.fetch('/program.bin');
    assert.deepEqual([compressed.coding, compressed.body.equals(program)], ['gzip', true]);
    // The client has no validator with which it could get plain bytes to follow those.
    assert.equal(compressed.headers['last-modified'], undefined);
    const ask = (headers) => server.fetch('/program.bin', { headers });
    assert.equal((await ask({ range: 'bytes=100-', 'if-range': compressed.headers.etag })).status, 200);
    const fresh = await ask({ 'if-none-match': compressed.headers.etag });
    assert.deepEqual([fresh.status, fresh.headers['last-modified']], [304, undefined]);
  }
});

test('a program that has lost its date still keeps the cache for visitors with cookies', async (t) => {
  const file = sends(Buffer.alloc(100_000), { ...BINARY, 'Last-Modified': new Date(0).toUTCString() });
  const server = await serve(t, chain(deflate(), file));
  for (let n = 0; n < 3; n += 1) await server.fetch('/program.bin', { headers: { cookie: 'id=1' } });
  assert.equal((await server.locals()).deflate.cached, true);
});

test('only the first 8 KB are sampled', async () => {
  const codingOf = async (...parts) =>
    (await exchange([deflate(), sends(Buffer.concat(parts), BINARY)])).coding;
  const zeros = Buffer.alloc(100_000);
  assert.deepEqual(
    [await codingOf(noise(8192), zeros), await codingOf(noise(7000), zeros)],
    [undefined, 'gzip'],
  );
});

test('a saving of 1% is not enough, and one of 10% is', async () => {
  const codingWith = async (zeros) =>
    (await exchange([deflate(), sends(Buffer.concat([Buffer.alloc(zeros), noise(5000 - zeros)]), BINARY)]))
      .coding;
  assert.deepEqual([await codingWith(50), await codingWith(500)], [undefined, 'gzip']);
});

for (const [name, steps] of Object.entries({
  'force-gzip': [deflate(), setEnv('force-gzip')],
  types: [deflate(), deflate({ types: ['application/*'] })],
  filter: [deflate({ filter: deflate.filter })],
  "the drop-in's filter": [compression({ filter: () => true })],
  'an Apache configuration': [fromApacheConfig('SetOutputFilter DEFLATE')],
})) {
  test(`${name} is obeyed without a sample`, async () => {
    for (const method of name.includes('drop-in') ? ['GET'] : ['GET', 'HEAD']) {
      assert.equal((await exchange([...steps, sends(BACKUP, BINARY)], { method })).coding, 'gzip');
    }
  });
}

test('other types are not sampled', async () => {
  assert.equal((await exchange([deflate(), sends(BACKUP)])).coding, 'gzip');
});

test('a body that a dictionary holds is not sampled', { skip: !hasDictionaries }, async () => {
  const middleware = deflate({ dictionaries: [{ match: '/*', content: BACKUP }] });
  assert.ok(
    decodeDcz(await exchange([middleware, sends(BACKUP, BINARY)], holding(BACKUP)), BACKUP).equals(BACKUP),
  );
});

/** Its `write` always has room, as that of a logger or a rewriter may say. */
function neverFull(_req, res, next) {
  const { write } = res;
  res.write = (...args) => write.apply(res, args) || true;
  next();
}

for (const protocol of PROTOCOLS) {
  test(`${protocol}: the head does not wait for a sample`, MAY_HANG, async (t) => {
    for (const start of [(res) => res.flushHeaders(), (res) => res.write(BACKUP.subarray(0, 100))]) {
      const heard = deferred();
      const handler = async (_req, res) => {
        start(res.writeHead(200, BINARY));
        await heard.promise;
        res.end(BACKUP);
      };
      const reply = await (await serve(t, chain(deflate(), handler), protocol)).open();
      heard.resolve();
      assert.deepEqual(
        [reply.coding, (await reply.finish()).body.subarray(-100)],
        ['gzip', BACKUP.subarray(-100)],
      );
    }
  });

  test(`${protocol}: a pipe goes on after its first chunk has been judged`, MAY_HANG, async () => {
    for (const below of [[], [neverFull], [theirs()]]) {
      for (const size of [2000, 16_384, 65_536, MIB]) {
        const handler = (_req, res) => {
          res.setHeader('Content-Type', BINARY['Content-Type']);
          Readable.from(slices(BACKUP, size)).pipe(res);
        };
        const reply = await exchange([...below, deflate(), handler], { protocol });
        assert.deepEqual([reply.notes, reply.body.equals(BACKUP)], [{ skipped: 'type' }, true]);
      }
    }
  });
}

test('behind a hook on writeHead, a piped file is sampled if its headers are set one by one', async (t) => {
  const file = join(folderWith(t, { backup: BACKUP }), 'backup');
  const codingAfter = async (setHeaders) => {
    const handler = (_req, res) => createReadStream(file).pipe(setHeaders(res));
    return (await exchange([morgan('tiny', { skip: () => true }), deflate(), handler])).coding;
  };
  assert.equal(await codingAfter((res) => res.setHeader('Content-Type', BINARY['Content-Type'])), undefined);
  assert.equal(await codingAfter((res) => res.writeHead(200, BINARY)), 'gzip');
});

const viaFetch = (body) =>
  fetchDeflate()(
    new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } }),
    () => new Response(body, { headers: BINARY }),
  );

test('Fetch: a file is judged by its first read', async (t) => {
  const file = createReadStream(join(folderWith(t, { backup: BACKUP }), 'backup'));
  const response = await viaFetch(Readable.toWeb(file));
  assert.ok(Buffer.from(await response.arrayBuffer()).equals(BACKUP));
});

test('Fetch: the head of a silent stream goes without a sample', MAY_HANG, async () => {
  const response = await viaFetch(new ReadableStream());
  assert.equal(response.headers.get('content-encoding'), 'gzip');
  await response.body.cancel();
});

test('Fetch: a plain stream is read on demand, and passes on a cancel and a failure', MAY_HANG, async () => {
  let pulls = 0;
  const cancelled = deferred();
  const pull = (controller) => controller.enqueue(noise(65_536, pulls++));
  const reader = (await viaFetch(new ReadableStream({ pull, cancel: cancelled.resolve }))).body.getReader();
  for (let n = 0; n < 40; n += 1) assert.ok(noise(65_536, n).equals((await reader.read()).value));
  await reader.cancel('left');
  assert.deepEqual([await cancelled.promise, pulls <= 42], ['left', true]);

  async function* fails() {
    yield BACKUP;
    throw new Error('disk');
  }
  await assert.rejects((await viaFetch(ReadableStream.from(fails()))).arrayBuffer(), /disk/);
});
