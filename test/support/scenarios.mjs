// One table of scenarios for every host. Each gets `start(steps, answer)`, where `steps(entry)` lists middleware,
// and `answer(req, flags)` gives `{ status, headers, body }`, which each host sends in its own way.
import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { noise, PAGE, SMALL, slices, zerosInGzip } from './bodies.mjs';
import { decodeDcz, hasDictionaries, holding } from './dictionaries.mjs';
import { CODINGS, encode } from './net.mjs';

const html = (body, headers, status) => ({
  status,
  body,
  headers: { 'Content-Type': 'text/html', ...headers },
});
const defaults = ({ deflate }) => [deflate()];

export const SCENARIOS = {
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
  async 'a compressed event stream tells nginx not to buffer it, unless the handler has'(start) {
    const events = { 'Content-Type': 'text/event-stream; charset=utf-8' };
    for (const [headers, expected] of [
      [events, 'no'],
      [{ ...events, 'X-Accel-Buffering': 'yes' }, 'yes'],
      [{ ...events, 'Cache-Control': 'no-transform' }, undefined],
      [{}, undefined],
    ]) {
      const server = await start(defaults, () => html(Readable.from(slices(SMALL, 1000)), headers));
      assert.equal((await server.fetch()).headers['x-accel-buffering'], expected);
    }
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
  async 'a download that cannot shrink stays plain, with its length and ranges'(start) {
    const backup = noise(3_000_000);
    const download = (body, { length }) =>
      html(body, {
        'Content-Type': 'application/octet-stream',
        'Content-Length': length,
        'Accept-Ranges': 'bytes',
      });
    for (const make of [(bytes) => bytes, (bytes) => Readable.from(slices(bytes, 65_536))]) {
      for (const method of ['GET', 'HEAD']) {
        // On bare Node, a pipe into an HTTP/2 response to HEAD never ends.
        const server = await start(defaults, () =>
          download(method === 'GET' ? make(backup) : backup, backup),
        );
        const { coding, headers, raw } = await server.fetch('/', { method });
        assert.deepEqual(
          [coding, headers['accept-ranges'], headers.vary],
          [undefined, 'bytes', 'Accept-Encoding'],
        );
        // Bun sends no stream with a length, with or without us.
        if (!globalThis.Bun || !make(backup).pipe)
          assert.equal(headers['content-length'], `${backup.length}`);
        assert.ok(raw.equals(method === 'GET' ? backup : Buffer.alloc(0)));
        assert.deepEqual((await server.locals()).deflate, { skipped: 'type' });
      }
      const data = await (await start(defaults, () => download(make(PAGE), PAGE))).fetch();
      assert.deepEqual([data.coding, data.body.equals(PAGE)], ['gzip', true]);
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
  async 'flags that a handler sets'(start) {
    const answer = (req, flags) =>
      flags.set(req.headers['x-flag'], '1') && html(req.headers['x-flag'] === 'no-gzip' ? PAGE : 'hi');
    const server = await start(defaults, answer);
    for (const [flag, coding] of [['no-gzip'], ['force-gzip', 'gzip']]) {
      const headers = { 'x-flag': flag, 'if-none-match': '"v0-gzip"' };
      assert.equal((await server.fetch('/', { headers })).coding, coding);
    }
  },
  async 'a later deflate() overrides what it names'(start) {
    const steps = ({ deflate }) => [deflate({ etag: 'weak' }), deflate({ encodings: ['br'] })];
    const server = await start(steps, () => html(PAGE, { ETag: '"v1"' }));
    const reply = await server.fetch('/', { headers: { 'accept-encoding': 'gzip, br' } });
    assert.deepEqual([reply.coding, reply.headers.etag, reply.body.equals(PAGE)], ['br', 'W/"v1"', true]);
  },
  async 'a body that repeats comes from the cache'(start) {
    const server = await start(
      ({ deflate }) => [deflate({ cache: {} })],
      () => html(Buffer.from(PAGE)),
    );
    for (const cached of [undefined, undefined, true]) {
      assert.ok((await server.fetch()).body.equals(PAGE));
      assert.equal((await server.locals()).deflate.cached, cached);
    }
  },
  async 'adaptive notes its level'(start) {
    const server = await start(
      ({ deflate }) => [deflate({ adaptive: true, level: 1 })],
      () => html(PAGE),
    );
    assert.ok((await server.fetch()).body.equals(PAGE));
    assert.equal((await server.locals()).deflate.level, 1);
  },
  ...(hasDictionaries && {
    async 'a dictionary is served, linked and used'(start) {
      const dictionaries = [{ match: '/docs/*', content: PAGE, serveAt: '/docs.dict' }];
      const server = await start(
        ({ deflate }) => [deflate({ dictionaries })],
        () => html(SMALL),
      );
      assert.match((await server.fetch('/docs/a')).headers.link, /^<\/docs.dict>/);
      const { body } = await server.fetch('/docs.dict');
      assert.ok(decodeDcz(await server.fetch('/docs/a', holding(body)), PAGE).equals(SMALL));
    },
  }),
};

/** For the middleware that the Fetch entry does not have. */
export const NODE_SCENARIOS = {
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

/** A Fetch handler for a scenario, and the `locals` that go with its server. */
export function fetchHost(entry, steps, answer) {
  let last;
  const send = async (request) => {
    const { status, headers, body } = await answer(
      { headers: Object.fromEntries(request.headers) },
      entry.getEnv(request),
    );
    return new Response(body?.pipe ? Readable.toWeb(body) : body, { status, headers });
  };
  const mount = (handler) =>
    steps(entry).reduceRight(
      (next, step) => (request) => {
        last = request;
        return step(request, next);
      },
      handler,
    );
  return { send, mount, locals: async () => ({ deflate: entry.getNotes(last) }) };
}
