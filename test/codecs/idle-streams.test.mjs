// Streams that stay open for long keep little of an encoder.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import dropIn from 'mod-deflate/compression';
import { MIB, noise, PAGE, SMALL } from '../support/bodies.mjs';
import { runAlone } from '../support/busy.mjs';
import { deflate } from '../support/deflate.mjs';
import { gather } from '../support/gather.mjs';
import { accepting, BROWSER, EVENTS, exchange, HTML, hasZstd, streams } from '../support/net.mjs';

describe('event streams', () => {
  for (const [middleware, header, expected] of [
    [dropIn(), 'gzip, deflate, br, zstd', 'gzip'],
    [dropIn(), 'gzip;q=0.5, br', 'br'],
    [deflate({ encodings: ['br', 'deflate'] }), 'gzip, deflate, br', 'br'],
  ]) {
    test(`${header} gets ${expected}`, async () => {
      assert.equal(
        (await exchange([middleware, streams(SMALL, EVENTS)], accepting(header))).coding,
        expected,
      );
    });
  }

  for (const [coding, windowOf] of Object.entries({
    br: (raw) => (raw[0] & 1 ? Infinity : 65536),
    ...(hasZstd && { zstd: (raw) => 2 ** (10 + (raw[5] >> 3)) }),
  })) {
    test(`${coding} has a small window`, async () => {
      const { raw, body } = await exchange(
        [deflate({ encodings: [coding] }), streams(PAGE, EVENTS)],
        accepting(coding),
      );
      assert.ok(body.equals(PAGE) && windowOf(raw) <= 65536);
    });
  }

  test('subscribers with one history share one result, and the others get their own', async (t) => {
    const { responses, clients, replies } = await gather(t, dropIn(), 30, BROWSER);
    const greeting = (at) => `data: group ${at % 3} ${noise(50, at % 3).toString('hex')}\n\n`;
    const event = `data: ${noise(50, 1).toString('hex')}\n\n`;
    for (const [at, res] of responses.entries()) res.writeHead(200, EVENTS).write(greeting(at));
    for (const { response } of clients) await (await response).until('\n\n');
    const calls = t.mock.method(zlib, 'deflateRawSync');
    for (const res of responses) res.write(event);
    for (const { response } of clients) await (await response).until(event);
    assert.ok(calls.mock.callCount() < 15, `${calls.mock.callCount()} calls`);
    for (const res of responses) res.end();
    for (const [at, { text }] of (await replies()).entries()) assert.equal(text, greeting(at) + event);
  });
});

describe('a stream that waits holds little', () => {
  test('gzip has no context while its reader is stalled', async (t) => {
    const created = t.mock.method(zlib, 'createDeflateRaw');
    const { responses, clients } = await gather(t, deflate(), 1);
    const [res] = responses;
    res.writeHead(200, { 'Content-Type': 'text/html' }).write(noise(32 * MIB));
    await clients[0].response;
    // The stream has stalled once its output stays the same over many jobs of the thread pool.
    for (let output = -1; output !== res.locals.deflate.output; ) {
      output = res.locals.deflate.output;
      for (let n = 0; n < 20; n += 1) await new Promise((done) => zlib.gzip(PAGE, done));
    }
    assert.ok(res.locals.deflate.input < 32 * MIB && created.mock.callCount() > 0);
    assert.ok(created.mock.calls.every(({ result }) => result.destroyed));
  });

  test('zstd has a window of 128 KB, in one frame', { skip: !hasZstd }, async () => {
    const { raw, body } = await exchange([deflate({ encodings: ['zstd'] }), streams(PAGE)], BROWSER);
    assert.deepEqual([2 ** (10 + (raw[5] >> 3)), raw.lastIndexOf(raw.subarray(0, 4))], [128 * 1024, 0]);
    assert.ok(body.equals(PAGE));
  });

  for (const [name, headers, window, mostMb] of [
    ['an event stream', EVENTS, 2 ** 15, 3],
    ['a page with a length', { ...HTML, 'Content-Length': 200_000 }, 2 ** 18, 8],
    ['any other stream', HTML, 2 ** 23, 100],
  ]) {
    test(`zstd 22 takes under ${mostMb} MB for ${name}`, { skip: !hasZstd }, async () => {
      const { windows, bytes } = await runAlone(
        `import deflate from 'mod-deflate';
        import { PAGE } from './test/support/bodies.mjs';
        import { accepting, chain, event, serve } from './test/support/net.mjs';
        const handler = (_req, res) => res.writeHead(200, ${JSON.stringify(headers)}).write(PAGE.subarray(0, 50_000));
        const middleware = deflate({ encodings: ['zstd'], zstd: { level: 22 }, cache: false });
        const server = await serve(undefined, chain(middleware, handler));
        const windows = new Set();
        const open = async () => windows.add(2 ** (10 + ((await event((await server.open('/', accepting('zstd'))).stream, 'data'))[5] >> 3)));
        await open();
        const before = process.memoryUsage.rss();
        for (let n = 0; n < 8; n += 1) await open();
        console.log(JSON.stringify({ windows: [...windows], bytes: (process.memoryUsage.rss() - before) / 8 }));
        process.exit();`,
      );
      assert.deepEqual(windows, [window]);
      assert.ok(bytes < mostMb * MIB, `${bytes} bytes`);
    });
  }

  test('zstd takes more bytes than the Content-Length said, at every level', { skip: !hasZstd }, async () => {
    for (let level = 1; level <= 22; level += 1) {
      const middleware = deflate({ encodings: ['zstd'], zstd: { level }, cache: false });
      const body = PAGE.subarray(0, 200_000);
      const reply = await exchange([middleware, streams(body, { 'Content-Length': 2000 })], BROWSER);
      assert.deepEqual([reply.coding, reply.body.equals(body)], ['zstd', true]);
    }
  });

  for (const type of ['application/x-ndjson', 'application/jsonl', 'application/json-seq']) {
    test(`${type} gets gzip in a tie, as an event stream does`, async () => {
      const steps = [deflate({ encodings: ['br', 'gzip'] }), streams(PAGE, { 'Content-Type': type })];
      const { coding, body } = await exchange(steps, BROWSER);
      assert.deepEqual([coding, body.equals(PAGE)], ['gzip', true]);
    });
  }
});
