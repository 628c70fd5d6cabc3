// What only the Fastify plugin has. The table of host scenarios runs on it too.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import main from 'mod-deflate';
import deflate, { browserMatch, getEnv, getNotes, setEnv } from 'mod-deflate/fastify';
import { warningsOf } from '../apache/support.mjs';
import { MIB, PAGE, slices } from '../support/bodies.mjs';
import { hasDictionaries } from '../support/dictionaries.mjs';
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
      app.post('/on', { config: { inflateRequest: true } }, lengthOfBody);
      app.post('/off', { config: { inflateRequest: false } }, lengthOfBody);
      app.post('/theirs', { decompress: false }, lengthOfBody);
      const fetch = await connect(t, app);
      const gzip = (size) => encode('gzip', Buffer.alloc(size, 'abc'));
      const padded = (size) => Buffer.concat([...Array(Math.ceil(size / 20)).fill(gzip(0)), gzip(2)]);
      const raw = `{"length":${gzip(5000).length}}`;
      for (const [path, coding, body, ...expected] of [
        ['/', 'gzip', gzip(5000), 200, '{"length":5000}'],
        ['/', 'gzip', gzip(200_000), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/', 'gzip', PLAIN.subarray(0, 5000), 400, 'MOD_DEFLATE_CORRUPT'],
        ['/', 'lzma', gzip(5000), 415, 'MOD_DEFLATE_UNSUPPORTED'],
        ['/logs', 'gzip', gzip(MIB), 200, `{"length":${MIB}}`],
        ['/logs', 'gzip', gzip(MIB + 1), 413, 'FST_ERR_CTP_BODY_TOO_LARGE'],
        ['/ratio', 'gzip', gzip(200_000), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/on', 'gzip', gzip(200_000), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/', 'gzip', padded(2 * MIB), 413, 'MOD_DEFLATE_TOO_LARGE'],
        ['/logs', 'gzip', padded(2 * MIB), 413, 'FST_ERR_CTP_BODY_TOO_LARGE'],
        ['/off', 'gzip', gzip(5000), 200, raw],
        ['/theirs', 'gzip', gzip(5000), 200, raw],
      ]) {
        const { status, text } = await fetch(path, post(coding, body, { 'content-type': 'text/x-log' }));
        assert.deepEqual([path, status, text], [path, ...expected]);
      }
    });

    test(`${version}, ${way}: an upload that is empty, has copied headers, or is read by hand`, async (t) => {
      const app = create().addHook('onRequest', async (request) => {
        request.headers = { ...request.headers };
      });
      await app.register(deflate, { inflateRequest: true });
      app.addContentTypeParser('text/x-log', (_request, _payload, done) => done());
      const handler = ({ body, headers }) => [body, headers['content-encoding']];
      app.route({ method: ['POST', 'DELETE'], url: '/', handler });
      app.post('/by-hand', async (request) => {
        for await (const _ of request.raw);
        return 'read';
      });
      const fetch = await connect(t, app);
      assert.equal((await fetch('/', post('gzip'))).status, 200);
      const body = encode('gzip', '[1]');
      const json = post('gzip', body, { 'content-type': 'application/json', 'content-length': body.length });
      for (const method of ['POST', 'DELETE'])
        assert.equal((await fetch('/', { ...json, method })).text, '[[1],null]');
      const truncated = body.subarray(0, -1);
      for (const payload of way === 'inject()' ? [truncated, Readable.from([truncated])] : [truncated]) {
        const { status } = await fetch('/by-hand', post('gzip', payload, { 'content-type': 'text/x-log' }));
        assert.equal(status, 400);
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
      app.get('/theirs', { compress: false }, page);
      assert.deepEqual(await codingsOf(app, '/', '/off', '/br', '/theirs'), [
        'gzip',
        undefined,
        'br',
        undefined,
      ]);
      const before = Fastify().register(async (child) =>
        child.get('/', page).get('/off', { compress: false }, page),
      );
      assert.deepEqual(await codingsOf(before.register(deflate), '/', '/off'), ['gzip', undefined]);
    });

    test("an opt-out from the application's onRoute hook holds, whenever that was added", async () => {
      const optOut = (route) => route.url === '/off' && Object.assign(route, { compress: false });
      for (const app of [
        Fastify().addHook('onRoute', optOut).register(deflate),
        (await Fastify().register(deflate)).addHook('onRoute', optOut),
      ])
        assert.deepEqual(await codingsOf(app.get('/', page).get('/off', page), '/', '/off'), [
          'gzip',
          undefined,
        ]);
    });

    test('a hook that replaces config changes neither a route that opts out nor one that does not', async () => {
      const app = await Fastify().register(deflate);
      app.addHook('onRoute', (route) => {
        const config = {};
        route.config = config;
        config.own = true;
      });
      app.get('/own', (request) => ({ own: request.routeOptions.config.own }));
      app.get('/', page).get('/off', { compress: false }, page);
      assert.deepEqual(await codingsOf(app, '/', '/off'), ['gzip', undefined]);
      assert.deepEqual((await app.inject('/own')).json(), { own: true });
    });

    test("hooks and handlers see a route's config as on bare Fastify", async () => {
      const observe = async (app) => {
        const seen = [];
        app.addHook('onRoute', (route) => {
          seen.push(route.config);
          route.config ??= { needsLogin: true };
        });
        const handler = ({ routeOptions }) => Reflect.ownKeys(routeOptions.config).map(String);
        app.get('/', handler).get('/off', { compress: false }, handler);
        return [seen, (await app.inject('/')).json(), (await app.inject('/off')).json()];
      };
      const keys = ['needsLogin', 'url', 'method'];
      for (const app of [
        Fastify({ exposeHeadRoutes: false }),
        await Fastify({ exposeHeadRoutes: false }).register(deflate),
      ])
        assert.deepEqual(await observe(app), [[undefined, undefined], keys, keys]);
    });

    test('compress: false holds for every URL and method of its route, and for no other route', async () => {
      const off = { compress: false };
      const app = Fastify().register(deflate);
      for (const prefix of ['/a', '/b/'])
        app.register(async (child) => child.get('/', off, page), { prefix });
      app.get('/c', off, page).get('/c/', page).post('/c', page);
      app.route({ method: ['GET', 'PUT'], url: '/d/:id', ...off, handler: page });
      app.addHook('onRoute', (route) => route.url === '/e' && Object.assign(route, { url: '/v1/e' }));
      app.get('/e', off, page);
      app.get('/f', { ...off, constraints: { host: 'localhost:80' } }, page).get('/f', page);
      const plain = [
        'GET /a',
        'GET /a/',
        'HEAD /a',
        'HEAD /a/',
        'GET /b/',
        'GET /c',
        'PUT /d/1',
        'GET /v1/e',
        'GET /f',
      ];
      for (const line of [...plain, 'GET /c/', 'HEAD /c/', 'POST /c']) {
        const [method, url] = line.split(' ');
        const { statusCode, headers } = await app.inject({
          method,
          url,
          headers: { 'accept-encoding': 'gzip' },
        });
        assert.deepEqual(
          [line, statusCode, headers['content-encoding']],
          [line, 200, plain.includes(line) ? undefined : 'gzip'],
        );
      }
    });

    test('the index of a prefix is compressed with and without its slash', async () => {
      const app = Fastify()
        .register(deflate)
        .register(async (child) => child.get('/', page), { prefix: '/a' });
      app.register(async (child) => child.get('/', page), { prefix: '/b/' });
      for (const method of ['GET', 'HEAD']) {
        for (const url of ['/a', '/a/', '/b/']) {
          const { headers } = await app.inject({ method, url, headers: { 'accept-encoding': 'gzip' } });
          assert.equal(headers['content-encoding'], 'gzip', `${method} ${url}`);
        }
      }
    });

    test('if it is imported too late to see a route, that one stays plain, with one warning', async () => {
      const script = `
        import Fastify from '${Fastify === Fastify4 ? 'fastify4' : 'fastify'}';
        const page = () => 'Hello. '.repeat(1000);
        const app = Fastify().get('/a', page).get('/b', page).setNotFoundHandler(page);
        await app.register(import('mod-deflate/fastify'));
        app.get('/later', page);
        for (const url of ['/a', '/b', '/later', '/none'])
          console.log((await app.inject({ url, headers: { 'accept-encoding': 'gzip' } })).headers['content-encoding']);`;
      const { stdout, stderr } = await promisify(execFile)(
        process.execPath,
        ['--input-type=module', '-e', script],
        {
          cwd: new URL('../..', import.meta.url),
        },
      );
      assert.equal(stdout, 'undefined\nundefined\ngzip\ngzip\n');
      assert.equal(stderr.match(/MOD_DEFLATE_UNSEEN_ROUTE.*before you call Fastify/g).length, 1);
    });

    test('x-no-compression holds, from a client or a hook', async () => {
      const app = await Fastify().register(deflate);
      const edits = async (request) => void Object.assign(request.headers, { 'x-no-compression': '' });
      const assigns = async (request) =>
        void Object.assign(request, { headers: { 'x-no-compression': '1' } });
      app
        .get('/', page)
        .get('/edits', { preHandler: edits }, page)
        .get('/assigns', { onSend: assigns }, page);
      assert.deepEqual(await codingsOf(app, '/', '/edits', '/assigns'), ['gzip', undefined, undefined]);
      const { headers } = await app.inject({
        url: '/',
        headers: { 'accept-encoding': 'gzip', 'x-no-compression': '1' },
      });
      assert.deepEqual([headers['content-encoding'], headers.vary], [undefined, 'X-No-Compression']);
    });

    test('a hook from before the plugin sees no suffix, and its reply is compressed', async () => {
      const app = Fastify().addHook('onRequest', ({ headers }, reply) => {
        reply.send(`${headers['if-match']} ${headers['if-none-match']} ${TEXT}`);
      });
      const { rawPayload } = await app.register(deflate).inject({
        url: '/',
        headers: { 'accept-encoding': 'gzip', 'if-match': '"a-gzip"', 'if-none-match': '"b-gzip"' },
      });
      assert.equal(String(decode('gzip', rawPayload)), `"a" "b" ${TEXT}`);
    });

    test('a bad option fails at start-up, and names its route', async () => {
      for (const [options, message] of [
        [{ level: 10 }, /level must be/],
        [{ global: 'no' }, /global must be/],
        [{ gzip: true }, /unknown option gzip/],
        [{ customTypes: /a/ }, /customTypes is an option of @fastify.compress; use types[^;]*$/],
        [{ zlibOptions: {} }, /use level, memLevel and windowBits$/],
        [{ requestEncodings: [] }, /use inflateRequest/],
        [{ inflateResponse: { unlessAccepted: 1 } }, /inflateResponse.unlessAccepted must be/],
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

    test('with global: false, only routes with config.deflate are compressed', async () => {
      const app = Fastify().register(deflate, { global: false, threshold: 0 }).get('/', page);
      app.get('/on', { config: { deflate: true } }, page).get('/br', { config: { deflate: BROTLI } }, page);
      for (const [prefix, options] of Object.entries({ '/inherits': { level: 1 }, '/all': { global: true } }))
        app.register(async (child) => void child.register(deflate, options).get('/', page), { prefix });
      const codings = await codingsOf(app, '/', '/none', '/on', '/br', '/inherits', '/all');
      assert.deepEqual(codings, [undefined, undefined, 'gzip', 'br', undefined, 'gzip']);
    });

    for (const [way, connect] of Object.entries(CLIENTS)) {
      test(`${way}: inflateResponse follows the plugin and the route`, async (t) => {
        t.mock.method(process, 'emitWarning', () => {});
        const app = Fastify({ http2: way === 'HTTP/2' });
        await app.register(deflate, { ...BROTLI, inflateResponse: { unlessAccepted: true } });
        const stored = (_request, reply) =>
          reply.type('text/html').header('Content-Encoding', 'gzip').send(encode('gzip', PLAIN));
        const options = {
          plugin: undefined,
          off: false,
          always: { unlessAccepted: false },
          small: { limit: 10 },
        };
        for (const [name, inflateResponse] of Object.entries(options))
          app.get(`/${name}`, { config: { inflateResponse } }, stored);
        const fetch = await connect(t, app);
        for (const [path, accepted, expected] of [
          ['/plugin', 'gzip', 'gzip'],
          ['/plugin', 'br', 'br'],
          ['/plugin', 'identity', undefined],
          ['/off', 'identity', 'gzip'],
          ['/always', 'gzip', undefined],
          ['/small', 'gzip', 'gzip'],
        ]) {
          const { coding, body } = await fetch(path, { headers: { 'accept-encoding': accepted } });
          assert.deepEqual([path, coding, body.equals(PLAIN)], [path, expected, true]);
        }
        const refused = await fetch('/small', { headers: { 'accept-encoding': 'identity' } }).catch(() => ({
          status: 502,
        }));
        assert.equal(refused.status, 502);
      });
    }

    test('serveAt works under any prefix, with the headers of hooks', {
      skip: !hasDictionaries,
    }, async () => {
      for (const [prefix, serveAt] of [
        ['', '/docs.dict'],
        ['/api', '/docs.dict'],
        ['/api/', '/api/docs%20v1.dict'],
      ]) {
        const app = Fastify().addHook(
          'onRequest',
          async (_request, reply) => void reply.header('X-Early', '1'),
        );
        app.addHook('onSend', async (_request, reply) => void reply.header('X-Late', '1'));
        const options = { dictionaries: [{ match: '/*', content: PLAIN, serveAt }] };
        for (const each of [prefix, '/other'])
          app.register(async (child) => child.register(deflate, options), { prefix: each });
        const ask = (method, headers) =>
          app.inject({ url: serveAt, method, headers: { 'accept-encoding': 'gzip', ...headers } });
        const { statusCode, headers, rawPayload } = await ask('GET');
        assert.deepEqual(
          [statusCode, headers['x-early'], headers['x-late'], headers['use-as-dictionary']],
          [200, '1', '1', 'match="/*"'],
        );
        assert.ok(decode('gzip', rawPayload).equals(PLAIN));
        assert.equal((await ask('GET', { 'if-none-match': headers.etag })).statusCode, 304);
        assert.equal(
          (await ask('HEAD', { 'accept-encoding': 'identity' })).headers['content-length'],
          `${PLAIN.length}`,
        );
      }
    });

    test('serveAt works where the router cannot match it, and on a route', {
      skip: !hasDictionaries,
    }, async () => {
      const at = (serveAt) => ({ dictionaries: [{ match: '/*', content: PLAIN, serveAt }] });
      const onRoute = { config: { deflate: at('/docs/a.dict') } };
      for (const [url, app] of [
        [
          '/app/a.dict',
          Fastify({ rewriteUrl: (req) => req.url.slice(4) }).register(deflate, at('/app/a.dict')),
        ],
        ['/a.dict', Fastify({ rewriteUrl: (req) => `/en${req.url}` }).register(deflate, at('/a.dict'))],
        ['/a%2Fb;v=1', Fastify().register(deflate, at('/a%2Fb;v=1'))],
        [
          '/docs/a.dict',
          Fastify()
            .register(deflate)
            .get('/docs/*', onRoute, () => 'page'),
        ],
      ]) {
        const { statusCode, body } = await app.inject(url);
        assert.deepEqual([url, statusCode, body === TEXT], [url, 200, true]);
      }
    });

    test('serveAt gets the headers of later hooks, in each app on one server', {
      skip: !hasDictionaries,
    }, async () => {
      // @fastify/restartable gives its server to each new app.
      const server = createServer();
      for (const release of ['1', '2']) {
        const app = Fastify({ serverFactory: () => server });
        await app.register(deflate, { dictionaries: [{ match: '/*', content: PLAIN, serveAt: '/a.dict' }] });
        app.addHook('preHandler', async (_request, reply) => void reply.header('X-Release', release));
        const { statusCode, headers } = await app.inject('/a.dict');
        assert.deepEqual([statusCode, headers['x-release']], [200, release]);
      }
    });

    test("after callNotFound, the 404 handler's config counts", async () => {
      for (const [deflateOption, coding] of [
        [false, undefined],
        [BROTLI, 'br'],
        [undefined, 'gzip'],
      ]) {
        const app = await Fastify().register(deflate);
        app.setNotFoundHandler({ config: { deflate: deflateOption } }, page);
        app.get('/files/*', (_request, reply) => reply.callNotFound());
        for (const url of ['/files/missing', '/missing']) {
          const { headers } = await app.inject({ url, headers: { 'accept-encoding': 'gzip, br' } });
          assert.deepEqual([url, headers['content-encoding']], [url, coding]);
        }
      }
    });

    test('what the table for moving says of bodies', async (t) => {
      const app = await Fastify().register(deflate);
      const stream = () => Readable.from([PLAIN], { objectMode: false });
      app.get('/events', (_request, reply) => reply.type('text/event-stream').send(stream()));
      app.get(
        '/hijacked',
        (_request, reply) =>
          void reply.hijack().raw.writeHead(200, { 'Content-Type': 'text/html' }).end(TEXT),
      );
      app.get('/untyped', stream);
      app.get('/gzip', (_request, reply) => reply.type('text/html').send(encode('gzip', PLAIN)));
      const fetch = await CLIENTS['HTTP/1.1'](t, app);
      const replies = await Promise.all(
        ['/events', '/hijacked', '/untyped', '/gzip'].map((path) => fetch(path)),
      );
      assert.deepEqual(
        replies.map(({ coding }) => coding),
        ['gzip', 'gzip', undefined, 'gzip'],
      );
      assert.ok(decode('gzip', replies[3].body).equals(PLAIN));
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
