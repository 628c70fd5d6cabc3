// mod-deflate/compression beside the package that it replaces.
import assert from 'node:assert/strict';

import { describe, test } from 'node:test';
import { constants } from 'node:zlib';
import theirs from 'compression';
import deflate from 'mod-deflate';
import ours, { filter } from 'mod-deflate/compression';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { accepting, chain, exchange, sends, serve, streams } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const { BROTLI_PARAM_LGWIN, BROTLI_PARAM_QUALITY, Z_HUFFMAN_ONLY } = constants;
const both = (options, handler, request) =>
  Promise.all([ours, theirs].map((compression) => exchange([compression(options), handler], request)));
const visible = ({ status, coding, headers, body }) => [status, coding, headers.vary, headers.etag, body];

async function assertSame(options, handler, request) {
  const [our, their] = await both(options, handler, request);
  assert.deepEqual(visible(our), visible(their));
  assert.ok(Math.abs(our.raw.length - their.raw.length) <= their.raw.length / 100 + 16);
}

describe('the same coding', () => {
  for (const header of [
    'gzip, deflate, br, zstd',
    'deflate, gzip',
    'deflate',
    'gzip;q=1, br;q=0.9',
    'br;q=0, *',
    '*',
    'identity',
    'identity, gzip',
    'identity;q=1, gzip;q=0.5',
    'zstd',
    '',
    undefined,
  ]) {
    for (const enforceEncoding of [undefined, 'gzip', 'br', 'bogus']) {
      test(`for ${JSON.stringify(header)}, enforcing ${enforceEncoding}`, () =>
        assertSame({ enforceEncoding }, sends(SMALL, { ETag: '"v1"' }), accepting(header)));
    }
  }
});

describe('the same result', () => {
  for (const [options, coding = 'gzip'] of [
    [undefined],
    [null],
    [{ unknown: true, threshold: 'lots', filter: null, level: undefined, brotli: null }],
    [{ level: Number.NaN, memLevel: Number.NaN }],
    [{ threshold: '1mb' }],
    [{ threshold: PAGE.length }],
    [{ threshold: PAGE.length + 1 }],
    [{ threshold: false }],
    [{ filter: () => false }],
    [{ level: 0 }],
    [{ level: 1 }],
    [{ level: 9 }, 'deflate'],
    [{ memLevel: 1 }],
    [{ windowBits: 9 }],
    [{ windowBits: 8 }, 'deflate'],
    [{ strategy: Z_HUFFMAN_ONLY }],
    [{ chunkSize: 1024 }],
    [{ brotli: { params: { [BROTLI_PARAM_QUALITY]: 7 } } }, 'br'],
    [{ brotli: { params: { [BROTLI_PARAM_LGWIN]: 10 } } }, 'br'],
  ]) {
    test(`for ${JSON.stringify(options)}`, () => assertSame(options, sends(PAGE), accepting(coding)));
  }

  for (const [name, handler] of Object.entries({
    'a stream': streams(PAGE),
    'a small body': sends('hi'),
    'an image': sends(PAGE, { 'Content-Type': 'image/png' }),
    'JSON lines': sends(PAGE, { 'Content-Type': 'application/x-ndjson' }),
    'no type': sends(PAGE, { 'Content-Type': undefined }),
    'no-transform': sends(PAGE, { 'Cache-Control': 'no-transform' }),
    'an earlier Vary': sends(PAGE, { Vary: 'Cookie' }),
  })) {
    test(`for ${name}`, () => assertSame({}, handler));
  }

  test('for a filter built on .filter', async () => {
    assert.equal(filter, ours.filter);
    for (const compression of [ours, theirs]) {
      const middleware = compression({
        filter: (req, res) => !req.headers['x-raw'] && compression.filter(req, res),
      });
      assert.equal((await exchange([middleware, sends(PAGE)])).coding, 'gzip');
      assert.equal(
        (await exchange([middleware, sends(PAGE)], { headers: { 'x-raw': '1' } })).coding,
        undefined,
      );
    }
  });

  for (const [size, body] of Object.entries({ tiny: 'hi', small: SMALL, large: PAGE })) {
    test(`for calls after a ${size} end`, async () => {
      const late = async (_req, res) => {
        res.writeHead(200, { 'Content-Type': 'text/html' }).end(body);
        res.locals = { results: [res.write('x'), res.end('x'), res.end()] };
        await null;
        res.locals.results.push(res.write('x'), res.end('x'));
      };
      for (const reply of await both({}, late)) {
        assert.deepEqual([reply.text, reply.locals.results], [String(body), Array(5).fill(false)]);
      }
    });
  }

  for (const [name, send] of Object.entries({ small: sends, large: sends, streamed: streams })) {
    test(`for a ${name} body below a logger that parses the chunk of end`, async () => {
      const json = JSON.stringify(String(name === 'small' ? SMALL : PAGE));
      const logger = (_req, res, next) => {
        const { end } = res;
        res.end = (chunk, ...rest) => {
          if (chunk) JSON.parse(chunk);
          return end.call(res, chunk, ...rest);
        };
        next();
      };
      for (const compression of [ours, theirs]) {
        const { coding, text } = await exchange([logger, compression(), send(Buffer.from(json))]);
        assert.deepEqual([coding, text], ['gzip', json]);
      }
    });
  }

  test('for a relay that decodes with fetch() and copies Content-Length', async (t) => {
    for (const body of [SMALL, PAGE]) {
      const upstream = await serve(t, chain(ours(), sends(body, { 'Content-Length': body.length })));
      const relay = async (_req, res) => {
        const response = await fetch(upstream.origin);
        const length = response.headers.get('content-length');
        if (length) res.setHeader('Content-Length', length);
        res.end(Buffer.from(await response.arrayBuffer()));
      };
      assert.ok((await exchange(relay)).raw.equals(body));
    }
  });

  test('for HEAD, which stays plain and keeps its length', async () => {
    const handler = sends(PAGE, { 'Content-Length': PAGE.length, 'Accept-Ranges': 'bytes' });
    for (const coding of ['gzip', 'br']) {
      const [our, their] = await both({}, handler, { method: 'HEAD', ...accepting(coding) });
      assert.deepEqual({ ...our.headers, date: '' }, { ...their.headers, date: '' });
      assert.deepEqual([our.coding, our.headers['content-length']], [undefined, `${PAGE.length}`]);
    }
  });

  test('for res.flush()', async (t) => {
    for (const compression of [ours, theirs]) {
      const flushes = (_req, res) => {
        res.setHeader('Content-Type', 'text/html').write('first');
        res.flush();
      };
      const reply = await (await serve(t, chain(compression(), flushes))).open();
      await reply.until('first');
      assert.equal(reply.coding, 'gzip');
    }
  });
});

describe('deliberate differences', () => {
  test('a range stays plain', async () => {
    const replies = await both({}, sends(SMALL, { 'Content-Range': 'bytes 0-2999/9999' }, 206));
    assert.deepEqual(
      replies.map((reply) => reply.coding),
      [undefined, 'gzip'],
    );
  });

  for (const [name, type, header] of [
    ['a coding that is named beats *', 'text/html', 'gzip, *'],
    ['NDJSON for a browser is gzip', 'application/x-ndjson', 'gzip, deflate, br, zstd'],
  ]) {
    test(name, async () => {
      const replies = await both(
        { filter: () => true },
        sends(PAGE, { 'Content-Type': type }),
        accepting(header),
      );
      assert.deepEqual(
        replies.map((reply) => reply.coding),
        ['gzip', 'br'],
      );
    });
  }

  test('callbacks run', async () => {
    const calls = (_req, res) => {
      res.locals = {};
      res.setHeader('Content-Type', 'text/html').end(PAGE, 'utf8', () => (res.locals.called = true));
    };
    assert.deepEqual(
      (await both({}, calls)).map((reply) => reply.locals.called),
      [true, undefined],
    );
  });

  test('a brotli parameter that is refused means its default', async () => {
    const params = {
      99: 1,
      junk: 1,
      [BROTLI_PARAM_QUALITY]: 'high',
      [constants.BROTLI_PARAM_MODE]: null,
      [constants.BROTLI_PARAM_LARGE_WINDOW]: true,
    };
    for (const handler of [sends(SMALL), sends(PAGE), streams(PAGE)]) {
      const reply = await exchange([ours({ brotli: { params } }), handler], accepting('br'));
      assert.deepEqual(
        [reply.status, reply.coding, reply.body.subarray(0, SMALL.length)],
        [200, 'br', SMALL],
      );
    }
  });

  test('a value that zlib refuses means the default', async () => {
    const reply = await exchange([
      ours({ level: 99, memLevel: '9', chunkSize: 1, strategy: -1 }),
      sends(PAGE),
    ]);
    assert.deepEqual(reply.raw, (await exchange([ours(), sends(PAGE)])).raw);
  });
});

test('with padding from another mount, the drop-in offers only what can be padded', async () => {
  const unpadded = await exchange([ours(), sends(PAGE)]);
  for (const steps of [
    [deflate({ padding: 32 }), ours()],
    [ours(), deflate({ padding: 32 })],
    [deflate({ padding: 32 }), ours({ enforceEncoding: 'br' })],
  ]) {
    const reply = await exchange([...steps, sends(PAGE)], accepting('br, deflate, gzip'));
    assert.deepEqual([reply.coding, reply.body.equals(PAGE)], ['gzip', true]);
    assert.ok(reply.raw.length > unpadded.raw.length);
    assert.equal((await exchange([...steps, sends(PAGE)], accepting(undefined))).coding, undefined);
  }
});

test("of two mounts, the later one's options win", async () => {
  const reply = await exchange([ours({ threshold: 0 }), ours({ threshold: '1mb' }), sends(PAGE)]);
  assert.deepEqual(reply.notes, { skipped: 'threshold' });
});
