import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import express from 'express';
import deflate from 'mod-deflate';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { accepting, ENGINES, exchange, sends, serve, streams } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const HANDLERS = { small: sends(PAGE.subarray(20_000, 28_000)), large: sends(PAGE), streamed: streams(PAGE) };

for (const [path, handler] of Object.entries(HANDLERS)) {
  describe(`a ${path} body`, () => {
    const raw = async (options) => (await exchange([deflate(options), handler])).raw;
    for (const engine of ENGINES) {
      test(`${engine}: level and memLevel change the output`, async () => {
        const [stored, fast, usual] = await Promise.all([0, 1, 6].map((level) => raw({ engine, level })));
        assert.ok(stored.length > fast.length && fast.length > usual.length);
        assert.ok(!(await raw({ engine, memLevel: 1, level: 1 })).equals(fast));
      });
    }
    test('windowBits and engine change the output', async () => {
      const usual = await raw({});
      assert.ok((await raw({ windowBits: 1 })).length > usual.length);
      assert.ok(!(await raw({ engine: 'fflate' })).equals(usual));
    });
  });
}

for (const engine of ENGINES) {
  for (const [bufferSize, largest] of [
    [undefined, 8096],
    [1, 64],
    [12_000, 12_000],
  ]) {
    test(`${engine}: bufferSize ${bufferSize} gives fragments of up to ${largest} bytes`, async () => {
      const sizes = [];
      const measure = (_req, res, next) => {
        const { write } = res;
        res.write = (chunk) => sizes.push(chunk.length) && write.call(res, chunk);
        next();
      };
      const reply = await exchange([measure, deflate({ engine, bufferSize }), streams(PAGE)]);
      assert.ok(reply.body.equals(PAGE));
      assert.equal(Math.max(...sizes), largest);
    });
  }
}

test('fflate output has no timestamp', async () => {
  for (const handler of Object.values(HANDLERS)) {
    assert.equal((await exchange([deflate({ engine: 'fflate' }), handler])).raw.readUInt32LE(4), 0);
  }
});

describe('a bad option throws at construction', () => {
  for (const [options, message] of [
    [{ level: 10 }, /level must be an integer from -1 to 9, not 10/],
    [{ level: '6' }, /level .* not '6'/],
    [{ level: 1.5 }, /level .* not 1\.5/],
    [{ memLevel: 0 }, /memLevel must be an integer from 1 to 9, not 0/],
    [{ windowBits: 16 }, /windowBits must be an integer from 1 to 15, not 16/],
    [{ windowBits: 12, engine: 'fflate' }, /windowBits must be 15 with engine 'fflate', not 12/],
    [{ bufferSize: 0 }, /bufferSize must be an integer of 1 or more, not 0/],
    [{ types: 'text/html' }, /types must be an array/],
    [{ types: ['html'] }, /types\[0\] must be a media type .* not 'html'/],
    [{ filter: true }, /filter must be a function, not true/],
    [{ threshold: '10 megabytes' }, /threshold must be a number of bytes .* not '10 megabytes'/],
    [{ threshold: -1 }, /threshold/],
    [{ threshold: Number.NaN }, /threshold/],
    [{ notes: { ratios: 'r' } }, /unknown option notes\.ratios .* input, output, ratio/],
    [{ notes: 'deflate' }, /notes must be a name/],
    [{ etag: true }, /etag must be one of 'suffix', 'weak', 'keep', 'remove', not true/],
    [{ engine: 'pako' }, /engine must be one of 'zlib', 'fflate', not 'pako'/],
    [{ encodings: [] }, /encodings must be a list with at least one/],
    [{ encodings: ['lzma'] }, /encodings\[0\] must be one of/],
    [{ brotli: { quality: 12 } }, /brotli\.quality must be an integer from 0 to 11/],
    [{ zstd: { level: 23 } }, /zstd\.level/],
    [{ cache: 'on' }, /cache must be true, false or an object, not 'on'/],
    [{ cache: { maxBytes: 'lots' } }, /cache\.maxBytes/],
    [{ padding: 8, encodings: ['br', 'gzip'] }, /encodings must be only gzip and zstd with padding 8/],
    [{ levle: 1 }, /unknown option levle \(set to 1\); the options are level, /],
    [{ toString: 1 }, /unknown option toString/],
    [null, /options must be an object, not null/],
  ]) {
    test(String(message), () => assert.throws(() => deflate(options), { name: 'TypeError', message }));
  }
});

describe('a later deflate()', () => {
  const page = (_req, res) => res.type('html').send(PAGE);

  test('overrides only what it names, and only for its request', async (t) => {
    const app = express().use(deflate({ level: 9, notes: 'ratio' }));
    app.get('/fast', deflate({ level: 1, notes: undefined }), page).get('/', page);
    const server = await serve(t, app);
    const expected = async (level) => (await exchange([deflate({ level }), sends(PAGE)])).raw;
    assert.ok((await server.fetch('/fast')).raw.equals(await expected(1)));
    assert.equal(typeof (await server.locals()).ratio, 'number');
    assert.ok((await server.fetch('/')).raw.equals(await expected(9)));
  });

  test('compresses once through a sub-app and a re-dispatch', async (t) => {
    const app = express().use(deflate());
    app.use('/sub', express().use(deflate()).use(page));
    app.get('/again', (req, res) => app.handle(Object.assign(req, { url: '/sub' }), res));
    const server = await serve(t, app);
    for (const path of ['/sub', '/again']) {
      const reply = await server.fetch(path);
      assert.deepEqual([reply.coding, reply.headers.vary], ['gzip', 'Accept-Encoding']);
      assert.ok(reply.body.equals(PAGE));
    }
  });

  test('passes a conflict with the earlier options to next', async () => {
    const reply = await exchange([deflate({ windowBits: 10 }), deflate({ engine: 'fflate' }), sends(SMALL)]);
    assert.equal(reply.status, 500);
    assert.match(reply.text, /windowBits must be 15/);
  });
});

test('every middleware has a name for traces', async () => {
  const args = { setEnv: ['a'], setEnvIf: ['a', /a/, 'a'], appendVary: ['A'] };
  for (const entry of [await import('mod-deflate'), await import('mod-deflate/koa')]) {
    for (const name of ['deflate', 'inflateRequest', 'inflateResponse', ...Object.keys(args)]) {
      assert.equal(entry[name](...(args[name] ?? [])).name, name);
    }
    assert.equal(entry.browserMatch(/a/, 'a').name, 'setEnvIf');
  }
  assert.equal((await import('mod-deflate/compression')).default().name, 'compression');
});

test('a Node without zlib.crc32 is refused at construction', async (t) => {
  const { default: zlib } = await import('node:zlib');
  const { crc32 } = zlib;
  Object.defineProperty(zlib, 'crc32', { value: undefined });
  t.after(() => Object.defineProperty(zlib, 'crc32', { value: crc32 }));
  for (const factory of [deflate, deflate.inflateResponse])
    assert.throws(factory, /no zlib.crc32; use Node 20.15, or 22.2/);
});

test("a route's padding narrows the codings that it inherits", async () => {
  const ask = (encodings) =>
    exchange([deflate({ encodings }), deflate({ padding: 32 }), sends(PAGE)], accepting('br, deflate, gzip'));
  const { coding, raw, body } = await ask(['br', 'deflate', 'gzip']);
  assert.deepEqual([coding, raw[3], body.equals(PAGE)], ['gzip', 0x10, true]);
  assert.deepEqual((await ask(['br'])).notes, { skipped: 'not-acceptable' });
});
