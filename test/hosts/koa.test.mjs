import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import Koa3 from 'koa';
import Koa2 from 'koa2';
import * as main from 'mod-deflate';
import * as forKoa from 'mod-deflate/koa';
import { JSON_TEXT, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deferred, encode, post, serve } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const { deflate, getEnv, inflateRequest, setEnvIf } = forKoa;
const DATA = JSON.parse(JSON_TEXT);
const webStream = () => new Blob([PAGE]).stream();
const sets = (body) => (ctx) => {
  ctx.type = 'html';
  ctx.body = body();
};
const upload = (body) => post('gzip', body, { 'content-type': 'application/json' });

test('the Koa entry has the names of the main one', () => {
  assert.deepEqual(Object.keys(forKoa), Object.keys(main));
  assert.equal(deflate.filter, main.deflate.filter);
});

for (const Koa of [Koa2, Koa3]) {
  describe(Koa === Koa2 ? 'Koa 2' : 'Koa 3', () => {
    function start(t, ...steps) {
      const app = Object.assign(new Koa(), { silent: true });
      for (const step of steps) app.use(step);
      return serve(t, app.callback());
    }

    for (const [kind, body, expected] of [
      ['string', () => PAGE.toString(), PAGE.toString()],
      ['Buffer', () => PAGE, PAGE.toString()],
      ['JSON', () => DATA, JSON.stringify(DATA)],
      ['Node stream', () => Readable.from(slices(PAGE, 9000)), PAGE.toString()],
      // Koa 2 takes a web stream only through Node's adapter.
      ['web stream', () => (Koa === Koa2 ? Readable.fromWeb(webStream()) : webStream()), PAGE.toString()],
    ]) {
      test(`a ${kind} body, with notes on ctx.state`, async (t) => {
        const noted = deferred();
        const logger = (ctx, next) => {
          ctx.res.on('finish', () => noted.resolve({ ...ctx.state }));
          return next();
        };
        const reply = await (await start(t, logger, deflate({ notes: 'ratio' }), sets(body))).fetch();
        assert.deepEqual([reply.coding, reply.text], ['gzip', expected]);
        const state = await noted.promise;
        assert.deepEqual([state.deflate.output, state.ratio], [reply.raw.length, state.deflate.ratio]);
      });
    }

    test('a thrown error reaches earlier middleware, and its page is compressed', async (t) => {
      const catches = (ctx, next) =>
        next().catch(({ status, message }) => Object.assign(ctx, { status, body: message }));
      const throws = (ctx) => ctx.throw(422, SMALL.toString());
      for (const steps of [[catches], []]) {
        const reply = await (await start(t, ...steps, deflate(), throws)).fetch();
        assert.deepEqual([reply.status, reply.coding, reply.text], [422, 'gzip', SMALL.toString()]);
      }
    });

    test('routes override options and set flags', async (t) => {
      const page = sets(() => PAGE);
      const raw = (pick) => (ctx, next) => getEnv(pick(ctx)).set('no-gzip', '1') && next();
      const router = new Router()
        .get('/', page)
        .get('/stored', deflate({ level: 0 }), page)
        .get(
          '/ctx',
          raw((ctx) => ctx),
          page,
        )
        .get(
          '/req',
          raw((ctx) => ctx.req),
          page,
        );
      const server = await start(t, deflate({ notes: 'ratio' }), router.routes());
      assert.ok((await server.fetch('/stored')).raw.length > PAGE.length);
      assert.equal((await server.locals()).ratio, 100);
      assert.ok((await server.fetch('/')).raw.length < PAGE.length / 3);
      for (const path of ['/ctx', '/req']) assert.equal((await server.fetch(path)).coding, undefined);
    });

    test('ctx.compress turns compression off, or on for any type', async (t) => {
      for (const [compress, type, coding] of [
        [false, 'html', undefined],
        [true, 'png', 'gzip'],
        [undefined, 'png', undefined],
      ]) {
        const handler = (ctx) => Object.assign(ctx, { compress, type, body: PAGE });
        for (const options of [{}, { filter: deflate.filter }]) {
          const reply = await (await start(t, deflate(options), handler)).fetch();
          assert.deepEqual([reply.coding, reply.body.equals(PAGE)], [coding, true]);
        }
      }
    });

    test('a DELETE reaches its handler once it has been inflated', async (t) => {
      const server = await start(t, inflateRequest(), (ctx) => {
        ctx.body = ctx.get('content-length');
      });
      const body = encode('gzip', PAGE);
      const options = { ...post('gzip', body, { 'content-length': body.length }), method: 'DELETE' };
      assert.equal((await server.fetch('/', options)).text, `${PAGE.length}`);
    });

    test('Request_URI ignores a mount point', async (t) => {
      const mount = (ctx, next) => Object.assign(ctx, { path: '/page' }) && next();
      const rule = setEnvIf('Request_URI', /^\/mount\/page$/, 'no-gzip');
      const server = await start(
        t,
        deflate(),
        mount,
        rule,
        sets(() => PAGE),
      );
      assert.equal((await server.fetch('/mount/page')).coding, undefined);
    });

    test('inflateRequest before a body parser', async (t) => {
      const server = await start(t, inflateRequest(), bodyParser(), (ctx) => {
        ctx.body = [ctx.state.inflate.output, ctx.request.body];
      });
      const gzip = encode('gzip', JSON_TEXT);
      assert.deepEqual(JSON.parse((await server.fetch('/', upload(gzip))).text), [
        Buffer.byteLength(JSON_TEXT),
        DATA,
      ]);
      const reply = await server.fetch('/', upload(gzip.subarray(0, -1)));
      assert.deepEqual([reply.status, reply.text], [400, 'The gzip body is truncated']);
    });

    for (const [when, reader] of Object.entries({
      'while Koa waits': (ctx) => new Promise((done) => ctx.req.resume().on('end', done)),
      'after the middleware has returned': (ctx) => {
        ctx.body = ctx.req.pipe(new PassThrough());
      },
    })) {
      test(`damage that nobody listens for is a 400 ${when}`, async (t) => {
        assert.equal(
          (await (await start(t, inflateRequest(), reader)).fetch('/', upload(SMALL))).status,
          400,
        );
      });
    }
  });
}
