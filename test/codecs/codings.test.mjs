import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { setEnv } from 'mod-deflate';
import { MIB, noise, PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  accepting,
  CODINGS,
  chain,
  ENGINES,
  exchange,
  hasZstd,
  sends,
  serve,
  streams,
} from '../support/net.mjs';

const sizeWith = async (options, coding) =>
  (await exchange([deflate({ encodings: [coding], ...options }), sends(PAGE)], accepting(coding))).raw.length;

describe('negotiation', () => {
  for (const [encodings, header, expected] of [
    [['br', 'gzip'], 'gzip, br', 'br'],
    [['gzip', 'br'], 'br, gzip', 'gzip'],
    [['br', 'gzip'], 'br;q=0.5, gzip;q=0.6', 'gzip'],
    [['br', 'gzip'], 'br;q=0, *', 'gzip'],
    [['deflate', 'br'], '*', 'deflate'],
    [['br', 'gzip'], '*, gzip', 'gzip'],
    [['br', 'gzip'], 'identity, x-gzip, BR', 'br'],
    [['br'], 'gzip', undefined],
    [['br', 'gzip'], 'br;q=0, gzip;q=0.1, br;q=0.2', 'br'],
    [['br', 'gzip'], 'brotli, x-br, gzip ; level=1; q=0.5, other;q=1', 'gzip'],
    [['br', 'gzip'], 'br;q=junk, gzip;q=0.001', 'gzip'],
    [['gzip'], '*;q=0.5, gzip;q=0.4', undefined],
    [undefined, 'zstd, br, deflate, gzip;q=0.1', 'gzip'],
    ...(hasZstd ? [[['zstd', 'br'], 'gzip, deflate, br, ZSTD', 'zstd']] : []),
  ]) {
    test(`${encodings} for ${header}`, async () => {
      assert.equal(
        (await exchange([deflate({ encodings }), sends(SMALL)], accepting(header))).coding,
        expected,
      );
    });
  }
});

test('the coding at the end of a 15 KB Accept-Encoding counts', async () => {
  for (const filler of ['a,', 'br;q=0,', ' ', ',', ';']) {
    const header = `x${filler.repeat(15_000 / filler.length)},gzip`;
    const steps = [deflate({ encodings: ['br', 'gzip'] }), sends(SMALL)];
    assert.equal((await exchange(steps, accepting(header))).coding, 'gzip');
  }
});

for (const coding of CODINGS) {
  describe(coding, () => {
    const run = (...steps) => exchange([deflate({ encodings: [coding] }), ...steps], accepting(coding));

    test('every path round-trips, with its tag and notes', async () => {
      const huge = Buffer.concat([PAGE, noise(2 * MIB), PAGE]);
      for (const [body, send] of [
        [SMALL, sends],
        [PAGE, sends],
        [huge, sends],
        [huge, streams],
      ]) {
        const reply = await run(send(body, { ETag: '"v1"' }));
        assert.ok(reply.body.equals(body));
        const { encoding, input, output } = reply.notes;
        assert.deepEqual(
          [reply.headers.etag, encoding, input, output],
          [`"v1-${coding}"`, coding, body.length, reply.raw.length],
        );
      }
    });

    test('its tag is mapped back', async () => {
      const fresh = (req, res) =>
        sends('', { ETag: '"v1"' }, req.headers['if-none-match'] === '"v1"' ? 304 : 200)(req, res);
      const headers = { 'accept-encoding': coding, 'if-none-match': `"v1-${coding}"` };
      const reply = await exchange([deflate({ encodings: CODINGS }), fresh], { headers });
      assert.deepEqual([reply.status, reply.headers.etag], [304, `"v1-${coding}"`]);
    });

    test('flags govern it, and force-gzip means gzip', async () => {
      const css = sends(SMALL, { 'Content-Type': 'text/css' });
      assert.equal((await run(setEnv('no-gzip'), css)).coding, undefined);
      assert.equal((await run(setEnv('gzip-only-text/html'), css)).coding, undefined);
      assert.equal((await run(setEnv('force-gzip'), css)).coding, 'gzip');
    });
  });
}

test('brotli.quality changes the output', async () => {
  assert.ok((await sizeWith({ brotli: { quality: 9 } }, 'br')) < (await sizeWith({}, 'br')));
});

describe('with zstd', { skip: !hasZstd }, () => {
  test('zstd.level changes the output', async () => {
    assert.ok((await sizeWith({ zstd: { level: 12 } }, 'zstd')) < (await sizeWith({}, 'zstd')));
  });

  for (const level of [3, 19, 22]) {
    test(`the window at level ${level} is at most 8 MiB (RFC 9659)`, async () => {
      const middleware = deflate({ encodings: ['zstd'], zstd: { level } });
      const { raw } = await exchange([middleware, sends(Buffer.alloc(9 * MIB))], accepting('zstd'));
      assert.equal(raw[4] & 0x20, 0, 'the frame has a window descriptor');
      assert.ok(2 ** (10 + (raw[5] >> 3)) * (1 + (raw[5] & 7) / 8) <= 8 * MIB);
    });
  }
});

describe('without zstd', { skip: hasZstd }, () => {
  test('it is left out, with one warning', async (t) => {
    const script =
      "const d = require('mod-deflate'); for (const n of [1, 2]) d({ encodings: ['zstd', 'gzip'] })";
    const { stderr } = spawnSync(process.execPath, ['-e', script], { encoding: 'utf8' });
    assert.equal(stderr.match(/has no zstd/g).length, 1);
    t.mock.method(process, 'emitWarning', () => {});
    const reply = await exchange(
      [deflate({ encodings: ['zstd', 'br'] }), sends(SMALL)],
      accepting('zstd, br'),
    );
    assert.equal(reply.coding, 'br');
  });

  test('a list of only zstd throws', () =>
    assert.throws(() => deflate({ encodings: ['zstd'] }), /has no zstd/));
});

describe('padding', () => {
  // A stream's length also depends on where it was flushed, so that is fixed here.
  const inTwoFlushes = (body) => (_req, res) => {
    res.setHeader('Content-Type', 'text/html').write(body.subarray(0, 1000));
    res.flush();
    setImmediate(() => res.end(body.subarray(1000)));
  };
  const cases = [...ENGINES.map((engine) => ['gzip', engine, 0]), ...(hasZstd ? [['zstd', 'zlib', 8]] : [])];
  for (const [coding, engine, framing] of cases) {
    for (const [path, send, base] of [
      ['inline', sends, SMALL],
      ['off the main thread', sends, PAGE.subarray(0, 40_000)],
      ['streamed', inTwoFlushes, PAGE.subarray(0, 40_000)],
    ]) {
      test(`${coding} by ${engine}, ${path}: 1 to n bytes, set by the content`, async (t) => {
        const handler = (req, res) => send(Buffer.concat([Buffer.from(req.url), base]))(req, res);
        const start = (padding) =>
          serve(t, chain(deflate({ encodings: [coding], engine, padding, cache: false }), handler));
        const plain = await start(0);
        for (const padding of [1, 3, 1000]) {
          const server = await start(padding);
          const added = new Set();
          for (let n = 0; n < 16; n += 1) {
            const fetch = (from) => from.fetch(`/${n}`, accepting(coding));
            const [first, second, bare] = [await fetch(server), await fetch(server), await fetch(plain)];
            assert.deepEqual([first.body, first.raw.length], [bare.body, second.raw.length]);
            added.add(first.raw.length - bare.raw.length - framing);
          }
          assert.ok(Math.min(...added) >= 1 && Math.max(...added) <= padding, [...added].join());
          assert.ok(added.size >= Math.min(padding, 10));
        }
      });
    }
  }

  for (const coding of ['br', 'deflate']) {
    test(`${coding} cannot be padded`, () =>
      assert.throws(() => deflate({ padding: 8, encodings: ['gzip', coding] }), /only gzip and zstd/));
  }
});
