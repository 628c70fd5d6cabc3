// One table of scenarios on every host.
import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import Koa3 from 'koa';
import Koa2 from 'koa2';
import main from 'mod-deflate';
import forKoa from 'mod-deflate/koa';
import { PAGE, SMALL, slices, zerosInGzip } from '../support/bodies.mjs';
import { CODINGS, chain, encode, serve } from '../support/net.mjs';

// `answer(req)` gives `{ status, headers, body }`, which each host sends in its own way.
const nodeHandler = (answer) => async (req, res, next) => {
  try {
    const { status = 200, headers, body } = await answer(req);
    res.statusCode = status;
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    if (body?.pipe) body.pipe(res);
    else res.end(body);
  } catch (error) {
    next(error);
  }
};
const stacked = (create) => (steps, answer) => {
  const app = create();
  for (const step of [...steps(main), nodeHandler(answer)]) app.use(step);
  return app.use((error, _req, res, _next) => res.writeHead(error.status, error.headers).end());
};
const koa = (Koa) => (steps, answer) => {
  const app = new Koa();
  for (const step of steps(forKoa)) app.use(step);
  app.use(async (ctx) => {
    const { status = 200, headers, body } = await answer(ctx.req);
    ctx.status = status;
    ctx.set(headers);
    if (body) ctx.body = body;
  });
  return app.callback();
};
const bare = (steps, answer) => chain(...steps(main), nodeHandler(answer));

const HOSTS = {
  'Express 4': [stacked(express4)],
  'Express 5': [stacked(express5)],
  Connect: [stacked(connect)],
  'Koa 2': [koa(Koa2)],
  'Koa 3': [koa(Koa3)],
  'Koa 3 on HTTP/2': [koa(Koa3), 'HTTP/2'],
  'node:http': [bare],
  'node:http2': [bare, 'HTTP/2'],
};

const html = (body, headers, status) => ({
  status,
  body,
  headers: { 'Content-Type': 'text/html', ...headers },
});
const defaults = ({ deflate }) => [deflate()];

const SCENARIOS = {
  async 'whole bodies get their exact length and notes'(start) {
    for (const body of [SMALL, PAGE]) {
      const server = await start(defaults, () => html(body));
      const reply = await server.fetch();
      assert.ok(reply.body.equals(body));
      assert.equal(reply.headers['content-length'], String(reply.raw.length));
      assert.equal(reply.headers.vary, 'Accept-Encoding');
      const { encoding, input, output } = (await server.locals()).deflate;
      assert.deepEqual([encoding, input, output], ['gzip', body.length, reply.raw.length]);
    }
  },
  async 'a stream in each coding'(start) {
    const steps = ({ deflate }) => [deflate({ encodings: CODINGS })];
    const server = await start(steps, () => html(Readable.from(slices(PAGE, 50_000))));
    for (const coding of CODINGS) {
      const reply = await server.fetch('/', { headers: { 'accept-encoding': coding } });
      assert.deepEqual([reply.coding, reply.body.equals(PAGE)], [coding, true]);
    }
  },
  async 'events arrive one by one'(start) {
    const events = new PassThrough();
    events.write('data: 0\n\n');
    const server = await start(defaults, () => html(events, { 'Content-Type': 'text/event-stream' }));
    const reply = await server.open();
    for (const n of [0, 1, 2]) {
      await reply.until(`data: ${n}\n\n`);
      events.write(`data: ${n + 1}\n\n`);
    }
    assert.equal(reply.coding, 'gzip');
  },
  async 'small bodies and images stay plain'(start) {
    for (const [answer, skipped] of [
      [html('hi'), 'threshold'],
      [html(PAGE, { 'Content-Type': 'image/png' }), 'type'],
      [html(undefined, {}, 204), 'no-body'],
    ]) {
      const server = await start(defaults, () => answer);
      assert.equal((await server.fetch()).coding, undefined);
      assert.deepEqual((await server.locals()).deflate, { skipped });
    }
  },
  async 'HEAD has no false length'(start) {
    const server = await start(defaults, () => html(PAGE, { 'Content-Length': PAGE.length }));
    const { coding, headers, raw } = await server.fetch('/', { method: 'HEAD' });
    assert.deepEqual([coding, headers['content-length'], raw.length], ['gzip', undefined, 0]);
  },
  async 'a strong ETag revalidates'(start) {
    const etag = { ETag: '"v1"' };
    const answer = (req) =>
      req.headers['if-none-match'] === '"v1"' ? html(undefined, etag, 304) : html(PAGE, etag);
    const server = await start(defaults, answer);
    const { headers } = await server.fetch();
    const again = await server.fetch('/', { headers: { 'if-none-match': headers.etag } });
    assert.deepEqual([again.status, again.headers.etag], [304, '"v1-gzip"']);
  },
  async 'rules and flags'(start) {
    const steps = ({ deflate, setEnv, setEnvIf, browserMatch, appendVary }) => [
      deflate(),
      setEnv('force-gzip'),
      browserMatch(/^Old/, 'no-gzip'),
      setEnvIf('Request_URI', /^\/raw$/, 'no-gzip', 'dont-vary'),
      appendVary('User-Agent', { env: '!dont-vary' }),
    ];
    const server = await start(steps, () => html('hi'));
    for (const [path, agent, expected] of [
      ['/', 'New', ['gzip', 'User-Agent, Accept-Encoding']],
      ['/', 'Old', [undefined, 'User-Agent']],
      ['/raw?x', 'New', [undefined, undefined]],
    ]) {
      const reply = await server.fetch(path, { headers: { 'user-agent': agent } });
      assert.deepEqual([reply.coding, reply.headers.vary], expected);
    }
  },
  async 'uploads are inflated or refused'(start) {
    const steps = ({ inflateRequest }) => [inflateRequest()];
    const server = await start(steps, async (req) => html(await buffer(req)));
    const post = (coding, body) =>
      server.fetch('/', { method: 'POST', headers: { 'content-encoding': coding }, body });
    assert.ok((await post('br', encode('br', PAGE))).raw.equals(PAGE));
    assert.equal((await post('gzip', PAGE)).status, 400);
    assert.equal((await post('gzip', zerosInGzip(1000))).status, 413);
    const unknown = await post('lzma', SMALL);
    assert.deepEqual([unknown.status, unknown.headers['accept-encoding']], [415, CODINGS.join(', ')]);
  },
  async 'an encoded response changes its coding'(start) {
    const steps = ({ deflate, inflateResponse }) => [deflate(), inflateResponse()];
    const reply = await (
      await start(steps, () => html(encode('br', PAGE), { 'Content-Encoding': 'br' }))
    ).fetch();
    assert.deepEqual([reply.coding, reply.body.equals(PAGE)], ['gzip', true]);
  },
};

for (const [host, [build, protocol]] of Object.entries(HOSTS)) {
  describe(host, () => {
    for (const [name, scenario] of Object.entries(SCENARIOS)) {
      test(name, (t) => scenario((steps, answer) => serve(t, build(steps, answer), protocol)));
    }
  });
}
