// Decoders wait for a slot in the scheduler, which bounds how many brotli windows are full at once.
import assert from 'node:assert/strict';
import { Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import zlib from 'node:zlib';
import express from 'express';
import { inflateRequest } from 'mod-deflate';
import { THREADS } from '../../dist/scheduling/thread-pool.js';
import { MIB, noise, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  CODINGS,
  chain,
  deferred,
  echo,
  encode,
  event,
  exchange,
  post,
  sends,
  serve,
} from '../support/net.mjs';
import { settled } from '../support/timers.mjs';

const brotli = (body) => zlib.brotliCompressSync(body, { params: { 1: 5, 2: 24 } });
const ZEROS = Buffer.alloc(20 * MIB);

for (const [name, coding, body, options, handler] of [
  ['over the limit', 'br', brotli(ZEROS), { limit: '1mb' }, echo],
  ['over the ratio', 'br', brotli(ZEROS), {}, echo],
  ['behind noise', 'br', brotli(Buffer.concat([noise(20_000), ZEROS])), { limit: '1mb' }, echo],
  ['inside gzip', 'br, gzip', encode('gzip', brotli(ZEROS)), { limit: '1mb' }, echo],
  [
    'for a reader that stalls',
    'br',
    brotli(ZEROS),
    { limit: '1mb' },
    (req) => req.once('readable', () => {}),
  ],
]) {
  test(`of 30 brotli bombs ${name}, few are decoded at once`, async (t) => {
    const create = zlib.createBrotliDecompress;
    const decoders = [];
    let most = 0;
    t.mock.method(zlib, 'createBrotliDecompress', (...args) => {
      decoders.push(create(...args));
      most = Math.max(most, decoders.filter(({ destroyed }) => !destroyed).length);
      return decoders.at(-1);
    });
    const all = deferred();
    let arrived = 0;
    const together = (_req, _res, next) =>
      all.promise.then(() => next()) && ++arrived === 30 && all.resolve();
    const server = await serve(t, chain(together, inflateRequest(options), handler));
    const replies = await Promise.all(
      Array.from({ length: 30 }, () => server.fetch('/', post(coding, body))),
    );
    assert.deepEqual([...new Set(replies.map(({ status }) => status))], [413]);
    assert.ok(most <= 8, `${most} decoders`);
  });
}

for (const coding of CODINGS) {
  test(`${coding} uploads that sit idle, or whose readers do, hold up nobody`, async (t) => {
    const all = deferred();
    let started = 0;
    const handler = async (req, res, next) => {
      if (req.url === '/echo') return echo(req, res, next);
      if (req.url === '/idle-client') req.resume();
      await event(req, req.url === '/idle-client' ? 'data' : 'readable');
      if (++started === 40) all.resolve();
    };
    const server = await serve(t, chain(deflate({ cache: false }), inflateRequest(), handler));
    const upload = encode(coding, PAGE);
    for (let n = 0; n < 20; n += 1) {
      server.start('/idle-client', post(coding)).request.write(upload.subarray(0, -1));
      server.start('/idle-reader', post(coding)).request.end(upload);
    }
    await all.promise;
    assert.ok((await server.fetch('/echo', post(coding, upload))).body.equals(PAGE));
  });
}

test('a valid brotli upload of more than one window arrives whole', async () => {
  const body = Buffer.alloc(20 * MIB, PAGE);
  const steps = [inflateRequest({ ratioLimit: Infinity }), echo];
  assert.ok((await exchange(steps, post('br', brotli(body)))).body.equals(body));
});

for (const [coding, method, code] of [
  ['gzip', 'createGunzip', 'Z_MEM_ERROR'],
  ['br', 'createBrotliDecompress', 'ERR__ERROR_ALLOC_RING_BUFFER_1'],
  ['zstd', 'createZstdDecompress', 'ZSTD_error_memory_allocation'],
].filter(([coding]) => CODINGS.includes(coding))) {
  const error = Object.assign(new Error('failed'), { code });
  for (const [when, create] of Object.entries({
    'in a write': () => new Transform({ transform: (_chunk, _encoding, done) => done(error) }),
    'at the start': () =>
      assert.fail(Object.assign(new Error('failed'), { code: 'ERR_ZLIB_INITIALIZATION_FAILED' })),
  })) {
    test(`${coding}: a failed allocation ${when} is a 503, also through a body parser`, async (t) => {
      t.mock.method(zlib, method, create);
      const app = express().use(
        inflateRequest(),
        express.raw({ type: () => true }),
        (cause, _req, res, _next) => res.status(cause.status).end(cause.code),
      );
      const { status, text } = await exchange(app, post(coding, encode(coding, PAGE)));
      assert.deepEqual([status, text], [503, 'MOD_DEFLATE_NO_MEMORY']);
    });
  }
}

for (const coding of CODINGS) {
  test(`a ${coding} upload of 16 MB waits for a stalled reader, and then arrives whole`, async (t) => {
    const body = Buffer.alloc(16 * MIB, noise(MIB / 2));
    const stalled = deferred();
    const handler = (req, res) => req.once('readable', () => stalled.resolve(res));
    const server = await serve(t, chain(inflateRequest(), handler));
    server.start('/', post(coding)).request.end(coding === 'br' ? brotli(body) : encode(coding, body));
    const { req, locals } = await stalled.promise;
    const output = await settled(() => locals.inflate.output);
    assert.ok(output <= MIB / 4, `${output} bytes`);
    assert.ok((await buffer(req)).equals(body));
  });
}

test('brotli uploads leave slots to pages and to large bodies', async (t) => {
  // These decoders never finish a step.
  const started = t.mock.method(zlib, 'createBrotliDecompress', () => new Transform({ transform() {} }));
  const handler = (req, _res, next) => (req.method === 'POST' ? req.resume() : next());
  const sendsSize = (req, res) => sends(Buffer.alloc(Number(req.url.slice(1)), PAGE))(req, res);
  const server = await serve(t, chain(inflateRequest(), handler, deflate(), sendsSize));
  for (let n = 0; n < 10; n += 1) server.start('/', post('br')).request.end(brotli(PAGE));
  assert.equal(await settled(() => started.mock.callCount()), THREADS - 1);
  for (const size of [100_000, MIB])
    assert.ok((await server.fetch(`/${size}`)).body.equals(Buffer.alloc(size, PAGE)));
});
