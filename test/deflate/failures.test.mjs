// A failure costs one response. The next request to the same server succeeds.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Transform } from 'node:stream';
import { describe, test } from 'node:test';
import zlib from 'node:zlib';
import fetchDeflate from 'mod-deflate/fetch';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { chain, PROTOCOLS, sends, serve, streams } from '../support/net.mjs';

const fflate = createRequire(import.meta.url)('fflate');
const boom = () => {
  throw new Error('boom');
};
const brokenStream = () => new Transform({ transform: (_chunk, _encoding, done) => done(new Error('boom')) });
const fromTimer = (req, res) => setImmediate(sends(SMALL, { ETag: '"v1"' }), req, res);

for (const [at, protocol] of PROTOCOLS.entries()) {
  describe(protocol, () => {
    // Settings that no earlier test has left a spare context for.
    const fresh = { memLevel: at + 1 };
    const user = { filter: () => true };
    for (const [name, options, handler, breakage, outcome] of [
      ['a throwing filter', { filter: () => user.filter() }, fromTimer, [user, 'filter', boom], 500],
      [
        'a throwing filter, before a stream',
        { filter: () => user.filter() },
        streams(PAGE),
        [user, 'filter', boom],
        500,
      ],
      ['the inline encoder', {}, fromTimer, [zlib, 'gzipSync', boom], 500],
      ['the encoder of a large body', fresh, sends(PAGE), [zlib, 'createGzip', brokenStream], 500],
      ['the encoder of a stream', {}, streams(PAGE), [zlib, 'createDeflateRaw', brokenStream], 'cut'],
      ['fflate', { engine: 'fflate' }, sends(PAGE), [fflate.Deflate.prototype, 'push', boom], 500],
    ]) {
      test(name, async (t) => {
        const warn = t.mock.method(process, 'emitWarning', () => {});
        const server = await serve(t, chain(deflate(options), handler), protocol);
        const broken = t.mock.method(...breakage);
        // More failures than there are threads, in case one kept its thread.
        for (let n = 0; n < 5; n += 1) {
          const reply = await server.fetch().catch(() => ({ complete: false }));
          assert.equal(reply.complete ? reply.status : 'cut', outcome);
          if (reply.complete) assert.deepEqual([reply.coding, reply.headers.etag], [undefined, undefined]);
          assert.equal((await server.locals()).deflate.error.message, 'boom');
        }
        assert.match(warn.mock.calls[0].arguments[0], /boom/);
        broken.mock.restore();
        const reply = await server.fetch();
        assert.deepEqual([reply.status, reply.coding], [200, 'gzip']);
        assert.ok(reply.body.length >= SMALL.length);
      });
    }
  });
}

describe('the Fetch entry', () => {
  async function* inTwoParts(failure) {
    yield Buffer.alloc(2 ** 21, PAGE);
    yield Buffer.alloc(2 ** 21, PAGE);
    if (failure) throw failure;
  }
  const stream = (failure) => ReadableStream.from(inTwoParts(failure));

  for (const [name, options, body, breakage, headers, warnings = ['MOD_DEFLATE_FAILED']] of [
    ['a throwing filter', { filter: boom }, SMALL],
    ['the inline encoder', {}, SMALL, [zlib, 'gzipSync', boom]],
    ['the encoder of a stream', {}, stream(), [zlib, 'createDeflateRaw', brokenStream]],
    ['a stream that ends short', {}, stream(), undefined, { 'Content-Length': 2 ** 23 }],
    ["the handler's own stream", {}, stream(new Error('boom')), undefined, {}, []],
  ]) {
    test(`${name} raises ${warnings.length} warning`, async (t) => {
      const warn = t.mock.method(process, 'emitWarning', () => {});
      if (breakage) t.mock.method(...breakage);
      const request = new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } });
      const answer = () => new Response(body, { headers: { 'Content-Type': 'text/html', ...headers } });
      const response = fetchDeflate({ cache: false, ...options })(request, answer);
      await assert.rejects(response.then((each) => each.arrayBuffer()));
      assert.deepEqual(
        warn.mock.calls.map((call) => call.arguments[1].code),
        warnings,
      );
    });
  }
});
