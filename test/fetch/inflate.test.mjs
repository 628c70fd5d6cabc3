// Uploads in the Fetch entry. test:stacks has Bun and Deno.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import deflate, { getEnv, getNotes, inflateRequest } from 'mod-deflate/fetch';
import { GZIP, MIB, noise, PAGE, SMALL, slices, zerosInGzip } from '../support/bodies.mjs';
import { CODINGS, deferred, encode, HTML, post, serve } from '../support/net.mjs';
import { settled } from '../support/timers.mjs';
import '../support/empty-cache.mjs';

const echo = async (request) => new Response(await request.arrayBuffer(), { headers: HTML });
const upload = (coding, body, init) =>
  new Request('http://127.0.0.1/', {
    ...post(coding, body, { 'accept-encoding': 'gzip' }),
    duplex: 'half',
    ...init,
  });

/** A source of `body` that counts what has been read of it. */
function counted(body) {
  const [pieces, cancelled] = [slices(body, 65536), deferred()];
  const source = { read: 0, cancelled: cancelled.promise };
  const pull = (controller) => {
    const { done, value } = pieces.next();
    if (done) return controller.close();
    source.read += value.length;
    controller.enqueue(value);
  };
  return Object.assign(source, {
    body: new ReadableStream({ pull, cancel: cancelled.resolve }, { highWaterMark: 0 }),
  });
}

for (const overrideGlobalObjects of [false, true]) {
  test(`Hono reads plain bytes, and its 500 for a refusal gives way (own globals: ${overrideGlobalObjects})`, async (t) => {
    const { Request, Response } = globalThis;
    t.after(() =>
      Object.defineProperties(globalThis, { Request: { value: Request }, Response: { value: Response } }),
    );
    t.mock.method(console, 'error', () => {});
    const app = new Hono().use(cors()).post('/', (c) => echo(c.req.raw));
    const [compress, inflate] = [deflate(), inflateRequest({ limit: '8mb' })];
    const handle = (request) => compress(request, (each) => inflate(each, app.fetch));
    const server = await serve(t, getRequestListener(handle, { overrideGlobalObjects }));
    for (const [coding, body] of [
      ...CODINGS.map((each) => [each, encode(each, PAGE)]),
      ['gzip, br', encode('br', GZIP)],
      [undefined, PAGE],
    ])
      assert.ok((await server.fetch('/', post(coding, body))).body.equals(PAGE), coding);
    for (const [body, status, text] of [
      [GZIP.subarray(0, -1), 400, /truncated/],
      [SMALL, 400, /no gzip header/],
      [zerosInGzip(6), 413, /ratio/],
      [zlib.gzipSync(noise(10 * MIB), { level: 0 }), 413, /limit of 8388608/],
    ]) {
      const reply = await server.fetch('/', post('gzip', body));
      assert.deepEqual([reply.status, reply.headers['access-control-allow-origin']], [status, '*']);
      assert.match(reply.text, text);
      server.dropIdleSockets();
    }
    const unknown = await server.fetch('/', post('lzma', SMALL));
    assert.deepEqual([unknown.status, unknown.headers['accept-encoding']], [415, CODINGS.join(', ')]);
    for (const coding of ['gzip', 'lzma'])
      assert.equal((await server.fetch('/', post(coding, ''))).status, 200);
  });
}

test('a refusal replaces what next throws or answers, unless that has its status', async () => {
  const catches = (status) => (request) => request.text().catch(({ code }) => new Response(code, { status }));
  for (const [next, text] of [
    [echo, 'The gzip body is corrupt: no gzip header'],
    [catches(200), 'The gzip body is corrupt: no gzip header'],
    [catches(400), 'MOD_DEFLATE_CORRUPT'],
  ]) {
    const response = await inflateRequest()(upload('gzip', SMALL), next);
    assert.deepEqual([response.status, await response.text()], [400, text]);
  }
  await assert.rejects(
    inflateRequest()(upload('gzip', GZIP), () => assert.fail('its own')),
    /its own/,
  );
});

test('the headers describe the plain body, and a later call overrides the limits', async () => {
  const headers = {
    'content-encoding': 'gzip',
    'content-length': GZIP.length,
    'content-digest': 'a',
    'x-own': '1',
  };
  const response = await inflateRequest({ limit: 10 })(upload('gzip', GZIP, { headers }), (request) => {
    assert.deepEqual([...request.headers], [['x-own', '1']]);
    return inflateRequest({ limit: '1mb' })(request, echo);
  });
  assert.equal((await response.arrayBuffer()).byteLength, PAGE.length);
});

test('flags on the new Request count, in either order of mounting', async () => {
  const flagged = (request) =>
    getEnv(request).set('gzip-only-text/html', '1') && Response.json(String(SMALL));
  for (const [outer, inner] of [
    [deflate(), inflateRequest()],
    [inflateRequest(), deflate()],
  ]) {
    const request = upload('gzip', GZIP);
    await outer(request, (each) => inner(each, flagged));
    assert.deepEqual(getNotes(request), { skipped: 'gzip-only-text/html' });
  }
});

for (const how of ['aborts', 'is cancelled']) {
  test(`an upload is read only as fast as its reader, and stops when it ${how}`, async (t) => {
    const gunzip = t.mock.method(zlib, 'createGunzip');
    const source = counted(zlib.gzipSync(noise(8 * MIB), { level: 0 }));
    const leaving = new AbortController();
    await inflateRequest()(upload('gzip', source.body, { signal: leaving.signal }), async (request) => {
      assert.equal(await settled(() => source.read), 0);
      const reader = request.body.getReader();
      await reader.read();
      assert.ok((await settled(() => source.read)) <= MIB / 4);
      if (how === 'is cancelled') await reader.cancel();
      else {
        leaving.abort();
        await assert.rejects(reader.read(), { name: 'AbortError' });
        assert.ok(request.signal.aborted);
      }
      await source.cancelled;
      assert.equal(gunzip.mock.calls[0].result.destroyed, true);
      return new Response();
    });
  });
}

test('a Request with no body passes, whatever its headers say', async () => {
  for (const [method, headers] of [
    ['GET', { 'content-encoding': 'gzip', 'content-length': 5 }],
    ['POST', { 'content-encoding': 'gzip', 'content-length': 5 }],
    ['POST', { 'content-encoding': 'lzma' }],
  ]) {
    const response = await inflateRequest()(upload('gzip', undefined, { method, headers }), echo);
    assert.deepEqual([response.status, await response.text()], [200, '']);
  }
});

test("an upstream's early 413 is passed on whole", async (t) => {
  const answered = deferred();
  const upstream = await serve(t, (_req, res) => {
    res.writeHead(413).write('too ');
    answered.promise.then(() => res.end('large'));
  });
  const body = zlib.gzipSync(noise(32 * MIB), { level: 0 });
  const response = await inflateRequest()(upload('gzip', counted(body).body), (request) =>
    fetch(upstream.origin, { method: 'POST', body: request.body, duplex: 'half' }),
  );
  answered.resolve();
  assert.deepEqual([response.status, await response.text()], [413, 'too large']);
});

test('the body of an error may go on reading the upload', async () => {
  const plain = noise(MIB);
  const response = await inflateRequest()(upload('gzip', encode('gzip', plain)), async (request) => {
    const reader = request.body.getReader();
    const { value: first } = await reader.read();
    reader.releaseLock();
    const start = (controller) => controller.enqueue(first);
    return new Response(request.body.pipeThrough(new TransformStream({ start })), { status: 413 });
  });
  assert.ok(plain.equals(Buffer.from(await response.arrayBuffer())));
});

test('once an error has been sent, a reader that has left the upload is told', async () => {
  let reader;
  const response = await inflateRequest()(upload('gzip', encode('gzip', noise(MIB))), async (request) => {
    reader = request.body.getReader();
    await reader.read();
    return new Response('no', { status: 400, statusText: 'Too Big' });
  });
  assert.equal(response.statusText, 'Too Big');
  assert.equal(await response.text(), 'no');
  await assert.rejects(reader.closed, /read it before you answer/);
});

test('a reader that goes on after an error gets all of the upload', async () => {
  const plain = noise(MIB);
  let reading;
  const response = await inflateRequest()(upload('gzip', encode('gzip', plain)), async (request) => {
    reading = request.arrayBuffer();
    await null;
    return new Response('no', { status: 401 });
  });
  assert.equal(await response.text(), 'no');
  assert.ok(plain.equals(Buffer.from(await reading)));
});
