import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import Koa from 'koa';
import deflate, { setEnv } from 'mod-deflate';
import forKoa from 'mod-deflate/koa';
import { JSON_TEXT, MIB, noise, PAGE, SMALL } from '../support/bodies.mjs';
import { decodeDcz, hasDictionaries, holding } from '../support/dictionaries.mjs';
import { chain, exchange, PROTOCOLS, sends, serve, streams } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const edited = (bytes, text) =>
  Buffer.concat([bytes.subarray(0, 700), Buffer.from(text), bytes.subarray(700)]);
const V1 = Buffer.from(noise(75_000).toString('hex'));
const V2 = edited(V1, 'second');
const V3 = edited(V2, 'third');
const RELEASES = { match: '/app.*.js', content: [V2, V1] };
const PAGES = { match: '/docs/*', content: [PAGE, SMALL], serveAt: '/docs.dict' };
const BOTH = 'Accept-Encoding, Available-Dictionary';
const middleware = (options) => deflate({ dictionaries: [RELEASES, PAGES], ...options });
const app = (request, ...steps) =>
  exchange([middleware(), ...(steps.length > 0 ? steps : [sends(V3)])], { path: '/app.3.js', ...request });

describe('options', () => {
  for (const [rule, message] of [
    ...[
      'app.js',
      '/:name',
      '/(a|b)',
      '/{a}',
      '/a?b',
      '/a+',
      '/a#b',
      '/a\\*',
      '/é',
      '/a b',
      '/a"',
      '//host/a',
      '/a/../b',
      'https://a/*',
    ].map((match) => [{ match, content: V1 }, /dictionaries\[0\].match must be a percent-encoded path/]),
    [{ content: V1 }, /match must be/],
    [{ match: '/a' }, /content must be/],
    [{ match: '/a', content: 'app.js' }, /content must be a Buffer/],
    [{ match: '/a', content: [V1, Buffer.alloc(0)] }, /content\[1\] must be .* not empty/],
    [{ match: '/a', content: Buffer.from('37a430ec0000', 'hex') }, /zstd --train/],
    [{ match: '/a', content: [], serveAt: '/d' }, /a dictionary to serve/],
    [{ match: '/a', content: V1, serveAt: '/*' }, /serveAt must be/],
    [{ match: '/a', content: V1, id: 1 }, /unknown option dictionaries\[0\].id/],
  ]) {
    test(`${rule.match}: ${message}`, () => assert.throws(() => deflate({ dictionaries: [rule] }), message));
  }
});

test('without zstd dictionaries, it warns once and offers nothing', { skip: hasDictionaries }, async (t) => {
  const script =
    "for (const n of [1, 2]) require('mod-deflate')({ dictionaries: [{ match: '/*', content: [] }] })";
  assert.equal(
    spawnSync(process.execPath, ['-e', script], { encoding: 'utf8' }).stderr.match(/no zstd dictionaries/g)
      .length,
    1,
  );
  t.mock.method(process, 'emitWarning', () => {});
  for (const path of ['/app.3.js', '/docs/a', '/docs.dict']) {
    const { coding, headers, body } = await app({ path, ...holding(V2) });
    assert.deepEqual(
      [coding, headers.vary, headers['use-as-dictionary'], headers.link, body.equals(V3)],
      ['gzip', 'Accept-Encoding', undefined, undefined, true],
    );
  }
});

describe('with zstd dictionaries', { skip: !hasDictionaries }, () => {
  for (const protocol of PROTOCOLS) {
    for (const [way, send] of Object.entries({ whole: sends, streamed: streams })) {
      test(`${protocol}, ${way}: each earlier release gives a small delta`, async (t) => {
        for (const body of [V3.subarray(0, 2000), V3, Buffer.alloc(2 * MIB, V3)]) {
          const server = await serve(t, chain(middleware({ cache: false }), send(body)), protocol);
          // Twice, so that a context is used again.
          for (const held of [V1, V2, V1, V2]) {
            const reply = await server.fetch('/app.3.js?x', holding(held));
            assert.ok(decodeDcz(reply, held).equals(body) && reply.raw.length < 1500, `${reply.raw.length}`);
            assert.deepEqual(
              [reply.headers.vary, reply.headers['use-as-dictionary']],
              [BOTH, 'match="/app.*.js"'],
            );
            const { encoding, input, output } = (await server.locals()).deflate;
            assert.deepEqual([encoding, input, output], ['dcz', body.length, reply.raw.length]);
          }
        }
      });
    }
  }

  const cross = (mode, origin) => ({ 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': mode, origin });
  for (const [name, headers, expected, allowed] of [
    ['an unknown hash', holding(V3).headers, 'gzip'],
    ["another rule's hash", holding(PAGE).headers, 'gzip'],
    ...[undefined, '', ':AAAA:', 'junk', ':::'].map((field) => [
      `the hash ${field}`,
      { 'available-dictionary': field },
      'gzip',
    ]),
    ['a wildcard', { 'accept-encoding': '*' }, 'gzip'],
    ['dcz;q=0', { 'accept-encoding': 'gzip, dcz;q=0, *' }, 'gzip'],
    ['only dcb', { 'accept-encoding': 'dcb' }, undefined],
    ['only DCZ', { 'accept-encoding': 'DCZ' }, 'dcz'],
    // RFC 9842, section 9.3.3
    ['the same origin', { 'sec-fetch-site': 'same-origin', 'sec-fetch-mode': 'no-cors' }, 'dcz'],
    ['a navigation', cross('navigate'), 'dcz'],
    ['no mode', cross(undefined), 'dcz'],
    ['no-cors', cross('no-cors', 'https://a'), 'gzip', '*'],
    ['CORS that is not allowed', cross('cors', 'https://a'), 'gzip'],
    ['CORS without an origin', cross('cors'), 'gzip', '*'],
    ['CORS for another origin', cross('cors', 'https://a'), 'gzip', 'https://b'],
    ['CORS for this origin', cross('cors', 'https://a'), 'dcz', 'https://a'],
    ['CORS for all', cross('cors', 'https://a'), 'dcz', '*'],
  ]) {
    test(`${name} gets ${expected}`, async () => {
      const reply = await app(holding(V2, headers), sends(V3, { 'Access-Control-Allow-Origin': allowed }));
      assert.deepEqual([reply.coding, reply.headers.vary], [expected, BOTH]);
    });
  }

  test('which paths match', async () => {
    const steps = (match) => [deflate({ dictionaries: [{ match, content: V2 }] }), sends(V3)];
    for (const [match, yes, no] of [
      ['/a.js', ['/a.js', '/a.js?b'], ['/aXjs', '/a.js/', '/b/a.js', '/%61.js']],
      ['/a*a', ['/aa', '/a/b/a'], ['/a', '/ab']],
      ['/*/x/*.js', ['/1/x/2/x/3.js'], ['/x/3.js']],
      [`/${'*a'.repeat(20)}*b`, [`/${'a'.repeat(8000)}b`], [`/${'a'.repeat(8000)}`]],
    ]) {
      for (const path of [...yes, ...no]) {
        const { coding, headers } = await exchange(steps(match), { path, ...holding(V2) });
        assert.deepEqual(
          [coding, headers.vary],
          yes.includes(path) ? ['dcz', BOTH] : ['gzip', 'Accept-Encoding'],
          path,
        );
      }
    }
  });

  test('flags, types and the threshold apply', async () => {
    for (const [steps, expected] of [
      [[setEnv('no-gzip'), sends(V3)], 'no-gzip'],
      [[setEnv('force-gzip'), sends(V3)], 'gzip'],
      [[sends(V3, { 'Content-Type': 'image/png' })], 'type'],
      [[sends('hi')], 'threshold'],
    ]) {
      const { notes } = await app(holding(V2), ...steps);
      assert.equal(notes.skipped ?? notes.encoding, expected);
    }
  });

  test('padding applies', async () => {
    const [plain, padded] = [
      await app(holding(V2)),
      await app(holding(V2), deflate({ padding: 20 }), sends(V3)),
    ];
    assert.deepEqual(padded.raw.subarray(0, plain.raw.length), plain.raw);
    const added = padded.raw.length - plain.raw.length - 8;
    assert.ok(added >= 1 && added <= 20);
  });

  test('the cache keeps each dictionary apart, and recompresses with it', async (t) => {
    const body = Buffer.concat([V3, PAGE.subarray(0, 50_000)]);
    const server = await serve(t, chain(middleware({ cache: { recompress: true } }), sends(body)));
    const ask = async (held) => {
      const reply = await server.fetch('/app.3.js', holding(held));
      assert.ok(decodeDcz(reply, held).equals(body));
      return { size: reply.raw.length, cached: (await server.locals()).deflate.cached };
    };
    const [first, , third, other] = [await ask(V2), await ask(V2), await ask(V2), await ask(V1)];
    assert.deepEqual([third.cached, other.cached], [true, undefined]);
    while ((await ask(V2)).size === first.size) await nextTurn();
    assert.ok((await ask(V2)).size < first.size);
  });

  test('a stream whose socket closes is still whole', async () => {
    const handler = async (req, res) => {
      res.setHeader('Content-Type', 'text/html').write(V3.subarray(0, 10));
      await nextTurn();
      res.end(V3.subarray(10));
      req.socket.destroy();
    };
    assert.ok(decodeDcz(await app(holding(V2), handler), V2).equals(V3));
  });

  test('the window stays within 8 MiB or 1.25 times the dictionary', async () => {
    for (const [size, level] of [
      [MIB, 22],
      [5 * MIB, 3],
      [12 * MIB, 1],
      [14 * MIB, 1],
    ]) {
      const content = Buffer.alloc(size, PAGE);
      const options = { zstd: { level }, dictionaries: [{ match: '/*', content }] };
      const flushes = (_req, res) =>
        res.setHeader('Content-Type', 'text/event-stream').write('a', () => res.end());
      const { raw } = await exchange([deflate(options), flushes], holding(content));
      assert.equal(raw[44] & 0x20, 0, 'the frame has a window descriptor');
      assert.ok(2 ** (10 + (raw[45] >> 3)) * (1 + (raw[45] & 7) / 8) <= Math.max(8 * MIB, size * 1.25));
    }
  });

  test('a small change to a dictionary of 5 MB costs little at every level', async () => {
    const content = Buffer.from(noise(2.5 * MIB).toString('hex'));
    const body = Buffer.from(content).fill('!', 3 * MIB, 3 * MIB + 8);
    // The slowest levels search in the same way as 16.
    for (let level = 1; level <= 16; level += 1) {
      const options = { zstd: { level }, dictionaries: [{ match: '/*', content }] };
      const reply = await exchange([deflate(options), (level % 2 ? streams : sends)(body)], holding(content));
      assert.ok(reply.raw.length < 10_000, `level ${level} gives ${reply.raw.length} bytes`);
      assert.ok(decodeDcz(reply, content).equals(body));
    }
  });

  test('a strong ETag differs for each dictionary, and revalidates only with that one', async (t) => {
    const server = await serve(
      t,
      express().use(middleware(), (_req, res) => res.set('ETag', '"v3"').type('js').send(V3)),
    );
    const ask = (held, tag) => server.fetch('/app.3.js', holding(held, { 'if-none-match': tag }));
    const [one, two] = [(await ask(V1)).headers.etag, (await ask(V2)).headers.etag];
    assert.equal(new Set([one, two, '"v3"']).size, 3);
    for (const [held, tag, status, etag] of [
      [V1, one, 304, one],
      [V2, `${one}, ${two}`, 304, two],
      [V2, one, 200, two],
      [V3, one, 200, '"v3-gzip"'],
      [V2, '"v3-gzip"', 304, '"v3-gzip"'],
    ]) {
      const reply = await ask(held, tag);
      assert.deepEqual([reply.status, reply.headers.etag, reply.headers.vary], [status, etag, BOTH]);
    }
  });

  test("only a successful response is offered, and the handler's own header stays", async () => {
    const offerIn = async (handler, request) => (await app(request, handler)).headers['use-as-dictionary'];
    assert.equal(await offerIn(sends(V3)), 'match="/app.*.js"');
    assert.equal(await offerIn(sends(V3, { 'Use-As-Dictionary': 'match="/x"' })), 'match="/x"');
    assert.equal(await offerIn(sends(V3, {}, 404)), undefined);
    assert.equal(await offerIn(sends(V3), { path: '/docs/a' }), undefined);
  });

  test('matching HTML links to the served dictionary, for clients that lack it', async () => {
    const link = '</docs.dict>; rel="compression-dictionary"';
    for (const [request, headers, expected] of [
      [{}, {}, link],
      [holding(SMALL), {}, link],
      [holding(PAGE), {}, undefined],
      [{}, { Link: '</a.css>; rel=preload' }, `</a.css>; rel=preload, ${link}`],
      [{}, { Link: '</mine>; rel=compression-dictionary' }, '</mine>; rel=compression-dictionary'],
      [{}, { 'Content-Type': 'text/css' }, undefined],
    ]) {
      assert.equal((await app({ path: '/docs/a', ...request }, sends(PAGE, headers))).headers.link, expected);
    }
  });

  const perRoute = () =>
    express()
      .use(deflate())
      .get(['/docs.dict', '/docs/:page'], deflate({ dictionaries: [PAGES] }), sends(V3));
  const inKoa = (done) =>
    new Koa()
      .use((_ctx, next) => next().then(done))
      .use(forKoa({ dictionaries: [PAGES] }))
      .use((ctx) => Object.assign(ctx, { type: 'html', body: V3 }))
      .callback();
  for (const [host, create] of Object.entries({
    'node:http': () => chain(middleware(), sends(V3)),
    'one Express route': perRoute,
    Koa: inKoa,
  })) {
    test(`${host} serves the dictionary, and uses it`, async (t) => {
      const returned = t.mock.fn();
      const server = await serve(t, create(returned));
      const { status, coding, headers, body } = await server.fetch('/docs.dict');
      assert.deepEqual(
        [status, coding, headers['use-as-dictionary'], headers['cache-control'], body.equals(PAGE)],
        [200, 'gzip', 'match="/docs/*"', 'public, max-age=86400', true],
      );
      assert.equal(returned.mock.callCount(), host === 'Koa' ? 1 : 0);
      const again = await server.fetch('/docs.dict', { headers: { 'if-none-match': headers.etag } });
      assert.deepEqual([again.status, again.headers.etag], [304, headers.etag]);
      assert.equal((await server.fetch('/docs.dict', { method: 'HEAD' })).coding, 'gzip');
      assert.ok(decodeDcz(await server.fetch('/docs/a', holding(body)), body).equals(V3));
    });
  }

  test('content is read once, at construction', async () => {
    const content = Buffer.from(V2);
    const steps = [deflate({ dictionaries: [{ match: '/*', content }] }), sends(V3)];
    content.fill(0);
    assert.ok(decodeDcz(await exchange(steps, holding(V2)), V2).equals(V3));
  });
});

test('of several rules that match, the longest is offered, as browsers choose', {
  skip: !hasDictionaries,
}, async () => {
  const rules = ['/vendor-*.js', '/vendor-react-*.js', '/*'].map((match) => ({ match, content: [] }));
  for (const dictionaries of [rules, rules.toReversed()]) {
    for (const [path, match] of [
      ['/vendor-react-1.js', '/vendor-react-*.js'],
      ['/vendor-1.js', '/vendor-*.js'],
    ]) {
      const { headers } = await exchange([deflate({ dictionaries }), sends(V1)], { path });
      assert.equal(headers['use-as-dictionary'], `match="${match}"`);
    }
  }
});

describe('the fast levels find an almost equal body in the dictionary', { skip: !hasDictionaries }, () => {
  const text = Buffer.concat([PAGE, Buffer.from(JSON_TEXT)]);
  for (const level of [1, 2, 3]) {
    for (const size of [20_000, 60_000, 130_000, 250_000, 500_000]) {
      test(`level ${level}, ${size} bytes`, async () => {
        const content = text.subarray(0, size);
        const body = edited(content, 'changed');
        for (const send of [sends, streams]) {
          const middleware = deflate({ zstd: { level }, dictionaries: [{ match: '/*', content }] });
          const reply = await exchange([middleware, send(body)], holding(content));
          assert.ok(decodeDcz(reply, content).equals(body));
          assert.ok(reply.raw.length < 600, `${reply.raw.length} bytes`);
        }
      });
    }
  }
});
