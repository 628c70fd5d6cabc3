// What only the Fastify plugin has. The table of host scenarios runs on it too.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import main from 'mod-deflate';
import deflate, { browserMatch, getEnv, getNotes, setEnv } from 'mod-deflate/fastify';
import { warningsOf } from '../apache/support.mjs';
import { MIB, PAGE, slices } from '../support/bodies.mjs';
import { clientFor, decode, deferred, encode, PROTOCOLS, post } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const TEXT = PAGE.toString();
const PLAIN = Buffer.from(TEXT);
const page = () => TEXT;
const lengthOfBody = (request) => ({ length: request.body.length });
const BROTLI = { encodings: ['br'] };

/** Each returns a function that makes a request. */
const CLIENTS = {
  ...Object.fromEntries(
    PROTOCOLS.map((protocol) => [
      protocol,
      async (t, app) => {
        await app.listen({ port: 0, host: '127.0.0.1' });
        const client = clientFor(app.server.address().port, protocol);
        t.after(() => client.close() ?? app.close());
        return client.fetch;
      },
    ]),
  ),
  'inject()':
    (_t, app) =>
    async (url, { headers, ...options } = {}) => {
      const reply = await app.inject({ url, headers: { 'accept-encoding': 'gzip', ...headers }, ...options });
      const coding = reply.headers['content-encoding'];
      const body = decode(coding, reply.rawPayload);
      return { status: reply.statusCode, coding, body, text: `${body}` };
    },
};

async function codingsOf(app, ...urls) {
  const headers = { 'accept-encoding': 'gzip, br' };
  const replies = await Promise.all(urls.map((url) => app.inject({ url, headers })));
  return replies.map((reply) => reply.headers['content-encoding']);
}

for (const [version, Fastify] of Object.entries({ 'Fastify 4': Fastify4, 'Fastify 5': Fastify5 })) {
  for (const [way, connect] of Object.entries(CLIENTS)) {
    const create = () => Fastify({ http2: way === 'HTTP/2' });

    test(`${version}, ${way}: strings, Node streams and web streams`, async (t) => {
      const stream = () => Readable.from(slices(PLAIN, 20_000), { objectMode: false });
      const bodies = {
        string: page,
        node: stream,
        web: () => Readable.toWeb(stream()),
        response: () => new Response(Readable.toWeb(stream())),
      };
      const app = await create().register(deflate);
      app.get('/:kind', (request, reply) => reply.type('text/html').send(bodies[request.params.kind]()));
      const fetch = await connect(t, app);
      for (const kind of Object.keys(bodies)) {
        const { coding, body } = await fetch(`/${kind}`);
        assert.deepEqual([kind, coding, body.equals(PLAIN)], [kind, 'gzip', true]);
      }
    });

    test(`${version}, ${way}: uploads follow their route, and refusals reach the error handler`, async (t) => {
      const app = await create().register(deflate, { inflateRequest: { limit: '100kb' } });
      app.setErrorHandler((error, _request, reply) => reply.code(error.statusCode).send(error.code));
      app.addContentTypeParser('text/x-log', { parseAs: 'buffer' }, (_request, body, done) =>
        done(null, body),
      );
      app.post('/', lengthOfBody);
      app.post('/logs', { config: { inflateRequest: { limit: '50mb' } } }, lengthOfBody);
      app.post('/ratio', { config: { inflateRequest: { ratioLimit: 1000 } } }, lengthOfBody);
      app.post('/off', { config: { inflateRequest: false } }, lengthOfBody);
      app.post('/theirs', { decompress: false }, lengthOfBody);
      const fetch = await connect(t, app);
      const gzip = (size) => encode('gzip', Buffer.alloc(size, 'abc'));
      const raw = `{"length":${gzip(5000).length}}`;
      for (const [path, coding, body, ...expected] of [
        ['/', 'gzip', gzip(5000), 200, '{"length":5000}'],
        ['/', 'gzip', gzip(200_000), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/', 'gzip', PLAIN.subarray(0, 5000), 400, 'MOD_DEFLATE_CORRUPT'],
        ['/', 'lzma', gzip(5000), 415, 'MOD_DEFLATE_UNSUPPORTED'],
        ['/logs', 'gzip', gzip(MIB), 200, `{"length":${MIB}}`],
        ['/logs', 'gzip', gzip(MIB + 1), 413, 'FST_ERR_CTP_BODY_TOO_LARGE'],
        ['/ratio', 'gzip', gzip(200_000), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/off', 'gzip', gzip(5000), 200, raw],
        ['/theirs', 'gzip', gzip(5000), 200, raw],
      ]) {
        const { status, text } = await fetch(path, post(coding, body, { 'content-type': 'text/x-log' }));
        assert.deepEqual([path, status, text], [path, ...expected]);
      }
    });
  }

  test(`${version}: headers that only writeHead may take, or that Node refuses, fare as on bare Fastify`, async (t) => {
    const answersOf = async (app) => {
      app.get('/:type', ({ params, query }, reply) =>
        reply
          .headers({
            'Cache-Control': 'max-age=31536000',
            ...(query.name === 'Content-Disposition' && { 'Content-Length': PLAIN.length }),
            [query.name]: query.value,
          })
          .type(`application/${params.type}`)
          .send(PLAIN),
      );
      const fetch = await CLIENTS['HTTP/1.1'](t, app);
      const answers = [];
      for (const type of ['pdf', 'json']) {
        for (const [name, value] of [
          ['Content-Disposition', 'attachment; filename="報告.pdf"'],
          ['X-Name', '報告'],
        ]) {
          const { status, headers, body } = await fetch(`/${type}?${new URLSearchParams({ name, value })}`);
          answers.push([status, headers['content-disposition'], headers['cache-control'], String(body)]);
        }
      }
      return answers;
    };
    const bare = await answersOf(Fastify());
    assert.deepEqual(await answersOf(await Fastify().register(deflate)), bare);
    assert.deepEqual(bare[1].slice(0, 3), [500, undefined, undefined]);
  });

  describe(version, () => {
    test('uploads are left alone by default, unless a route asks', async () => {
      const app = await Fastify().register(deflate);
      app.post('/', lengthOfBody).post('/on', { config: { inflateRequest: true } }, lengthOfBody);
      const upload = post('gzip', encode('gzip', '[1]'), { 'content-type': 'application/json' });
      assert.equal((await app.inject({ url: '/', ...upload })).statusCode, 400);
      assert.equal((await app.inject({ url: '/on', ...upload })).body, '{"length":1}');
    });

    test('it covers its context, with children and 404s, and no other', async () => {
      const app = Fastify().get('/outside', page);
      const api = async (context) => {
        await context.register(deflate, { threshold: 0 });
        context.get('/own', page).setNotFoundHandler(page);
        context.register(async (child) => child.get('/child', page));
      };
      app.register(api, { prefix: '/api' });
      const codings = await codingsOf(app, '/api/own', '/api/child', '/api/none', '/outside', '/none');
      assert.deepEqual(codings, ['gzip', 'gzip', 'gzip', undefined, undefined]);
      assert.deepEqual(
        await codingsOf(Fastify().register(deflate, { threshold: 0, logLevel: 'warn' }), '/none'),
        ['gzip'],
      );
    });

    test('a child and a route override only what they name', async () => {
      const app = await Fastify().register(deflate, { threshold: 0, encodings: ['gzip'], padding: 8 });
      const hi = () => 'hi';
      app.get('/', hi).get('/large', { config: { deflate: { threshold: 100 } } }, hi);
      app.register(async (child) => {
        await child.register(deflate, { padding: 0 });
        child.get('/child', hi).get('/br', { config: { deflate: BROTLI } }, hi);
      });
      assert.deepEqual(await codingsOf(app, '/', '/large', '/child', '/br'), [
        'gzip',
        undefined,
        'gzip',
        'br',
      ]);
    });

    test("the plugin's options and a route's both apply over an earlier hook", async () => {
      const compress = main();
      const app = Fastify().addHook('onRequest', (request, reply, done) =>
        compress(request.raw, reply.raw, done),
      );
      await app.register(deflate, BROTLI);
      app
        .get('/', { config: { deflate: { threshold: 0 } } }, () => 'hi')
        .get('/off', { compress: false }, page);
      assert.deepEqual(await codingsOf(app, '/', '/off'), ['br', undefined]);
    });

    test('a route that is off stays plain, whatever the flags say', async () => {
      const app = await Fastify().register(deflate);
      app.addHook('onRequest', setEnv('!no-gzip', 'force-gzip'));
      app.get('/ours', { config: { deflate: false } }, page);
      app.get('/theirs', { compress: false, config: { deflate: BROTLI } }, page);
      app.get('/config', { config: { compress: false } }, page);
      app.get('/on', { config: { deflate: true } }, page);
      const codings = await codingsOf(app, '/ours', '/theirs', '/config', '/on');
      assert.deepEqual(codings, [undefined, undefined, undefined, 'gzip']);
      const head = await app.inject({
        url: '/theirs',
        method: 'HEAD',
        headers: { 'accept-encoding': 'gzip' },
      });
      assert.deepEqual([head.headers['content-encoding'], head.headers.vary], [undefined, undefined]);
    });

    test('config applies to routes that were declared before the plugin loaded', async () => {
      const app = Fastify().register(deflate).get('/', page);
      app.get('/off', { config: { deflate: false } }, page).get('/br', { config: { deflate: BROTLI } }, page);
      assert.deepEqual(await codingsOf(app, '/', '/off', '/br'), ['gzip', undefined, 'br']);
    });

    test('a bad option fails at start-up, and names its route', async () => {
      for (const [options, message] of [
        [{ level: 10 }, /level must be/],
        [{ global: true }, /unknown option global/],
        [{ inflateRequest: '1mb' }, /inflateRequest must be true, false or an object/],
        [{ inflateRequest: { limit: 'much' } }, /inflateRequest.limit must be/],
      ]) {
        await assert.rejects(Fastify().register(deflate, options).ready(), message);
      }
      const app = await Fastify().register(deflate, { padding: 8 });
      for (const config of [
        { deflate: { level: 10 } },
        { deflate: 'off' },
        { deflate: null },
        { deflate: BROTLI },
        { inflateRequest: { size: 1 } },
      ]) {
        assert.throws(() => app.get('/bad', { config }, page), /mod-deflate: .*\(in the route GET \/bad\)/);
      }
    });

    test('rules are hooks, and getEnv and getNotes take the request', async () => {
      const app = await Fastify().register(deflate);
      app.addHook('onRequest', browserMatch(/^Mozilla\/4/, 'gzip-only-text/html'));
      let logged;
      app.addHook('onResponse', async (request) => logged.resolve(getNotes(request)));
      app.get('/', page).get('/flag', (request) => getEnv(request).set('no-gzip', '1') && TEXT);
      app.get('/off', { config: { deflate: false } }, page);
      const notesOf = async (url, agent = 'New') => {
        logged = deferred();
        await app.inject({ url, headers: { 'accept-encoding': 'gzip', 'user-agent': agent } });
        return logged.promise;
      };
      assert.equal((await notesOf('/')).input, PLAIN.length);
      assert.deepEqual(await notesOf('/', 'Mozilla/4.0'), { skipped: 'gzip-only-text/html' });
      for (const url of ['/flag', '/off']) assert.deepEqual(await notesOf(url), { skipped: 'no-gzip' });
    });

    test('a mistake in mounting says what to write', async () => {
      assert.throws(() => main(Fastify()), /import it from 'mod-deflate\/fastify'/);
      await assert.rejects(deflate({ level: 1 }), /app.register\(deflate, options\)/);
      const reply = await Fastify().addHook('onRequest', main()).get('/', page).inject('/');
      assert.match(reply.json().message, /import it from 'mod-deflate\/fastify'/);
    });
  });
}

test('other values of the route options of @fastify/compress raise one warning each', async (t) => {
  const app = await Fastify5().register(deflate);
  const declare = () => {
    for (const url of ['/a', '/b']) app.get(url, { compress: { threshold: 1 }, decompress: {} }, page);
  };
  assert.deepEqual(
    warningsOf(t, declare).map(({ code, message }) => [code, message.split('use ')[1]]),
    [
      ['MOD_DEFLATE_ROUTE_OPTION', 'config.deflate'],
      ['MOD_DEFLATE_ROUTE_OPTION', 'config.inflateRequest'],
    ],
  );
  assert.deepEqual(await codingsOf(app, '/a'), ['gzip']);
});

test('require gives the same plugin, which others can depend on by name', async () => {
  assert.equal(createRequire(import.meta.url)('mod-deflate/fastify'), deflate);
  assert.ok((await Fastify5().register(import('mod-deflate/fastify'))).hasPlugin('mod-deflate'));
});
