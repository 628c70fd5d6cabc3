// What is particular to the Fetch entry. The table of host scenarios runs against it too.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import deflate, { getEnv, getNotes } from 'mod-deflate/fetch';
import { MIB, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { hasDictionaries } from '../support/dictionaries.mjs';
import { liveBytes } from '../support/memory.mjs';
import { CODINGS, decode, decodeStart, deferred, event, sends, serve } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const HTML = { 'content-type': 'text/html' };
const html = (body, headers, init) => new Response(body, { headers: { ...HTML, ...headers }, ...init });
const ask = (headers, init) =>
  new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip', ...headers }, ...init });
const compress = (response, options, request = ask()) => deflate(options)(request, () => response);
const bodyOf = async (response) =>
  decode(response.headers.get('content-encoding'), Buffer.from(await response.arrayBuffer()));
const listen = (t, handler) => serve(t, getRequestListener(handler, { overrideGlobalObjects: false }));

function enqueued(chunks) {
  return new ReadableStream({
    start(controller) {
      for (const chunk of chunks) controller.enqueue(chunk);
      controller.close();
    },
  });
}

/** A source that the test feeds. */
function open() {
  const cancelled = deferred();
  const source = { cancelled: cancelled.promise };
  source.body = new ReadableStream({
    start: (controller) => Object.assign(source, { controller }),
    cancel: cancelled.resolve,
  });
  return source;
}

describe('a body that is all there is whole', () => {
  for (const [kind, make] of Object.entries({
    text: String,
    bytes: (bytes) => bytes,
    'a Blob': (bytes) => new Blob([bytes]),
    'a stream that is ready': (bytes) => enqueued(slices(bytes, 100_000)),
    'a stream of text': (bytes) => enqueued([String(bytes)]),
  })) {
    test(kind, async () => {
      const tiny = await compress(html(make(Buffer.from('hi'))));
      assert.deepEqual(
        [...tiny.headers, await tiny.text()],
        [['content-length', '2'], ['content-type', 'text/html'], ['vary', 'Accept-Encoding'], 'hi'],
      );
      for (const body of [
        SMALL,
        PAGE,
        ...(kind.includes('ready') ? [] : [Buffer.concat(Array(15).fill(PAGE))]),
      ]) {
        const response = await compress(html(make(body), { 'transfer-encoding': 'chunked' }));
        const raw = Buffer.from(await response.arrayBuffer());
        assert.deepEqual(
          [response.headers.get('content-length'), response.headers.get('transfer-encoding')],
          [`${raw.length}`, null],
        );
        assert.ok(decode('gzip', raw).equals(body));
      }
    });
  }
});

for (const coding of CODINGS) {
  describe(coding, () => {
    const run = (response, request = ask({ 'accept-encoding': coding })) =>
      compress(response, { encodings: [coding] }, request);

    test('the head does not wait for a silent source, and each piece is flushed', async (t) => {
      const { body, controller } = open();
      const server = await listen(t, (request) => run(html(body), request));
      const reply = await server.open('/', { headers: { 'accept-encoding': coding } });
      for (const text of ['one', 'two']) {
        controller.enqueue(Buffer.from(text));
        await reply.until(text);
      }
      controller.close();
      assert.deepEqual([(await reply.finish()).coding, reply.text], [coding, 'onetwo']);
    });

    test('an endless source is read only as fast as the output, and a cancel reaches it', async () => {
      let pulls = 0;
      const cancelled = deferred();
      const pull = (controller) => controller.enqueue(noise(65536, pulls++));
      const reader = (
        await run(html(new ReadableStream({ pull, cancel: cancelled.resolve })))
      ).body.getReader();
      await reader.read();
      // Each thread job gives an unchecked encoder time to run.
      for (let n = 0; n < 100; n += 1) await new Promise((done) => zlib.gzip(SMALL, done));
      assert.ok(pulls < 25, `${pulls} pulls`);
      for (let received = 0; received < 4 * MIB; ) received += (await reader.read()).value.length;
      await reader.cancel('enough');
      assert.equal(await cancelled.promise, 'enough');
    });

    test('the client gets the last line of a source that fails, and then the cut', async (t) => {
      t.mock.method(console, 'error', () => {});
      const { body, controller } = open();
      const server = await listen(t, (request) => run(html(body), request));
      const reply = await server.open('/', { headers: { 'accept-encoding': coding } });
      controller.enqueue(Buffer.from('first\n'));
      await reply.until('first');
      controller.enqueue(Buffer.from('last\n'));
      await nextTurn();
      controller.error(new Error('failed'));
      const { complete, raw } = await reply.finish();
      assert.deepEqual([complete, String(decodeStart(coding, raw))], [false, 'first\nlast\n']);
    });

    for (const when of ['at once', 'later']) {
      test(`a source that fails ${when} errors the output`, async () => {
        const { body, controller } = open();
        const request = ask({ 'accept-encoding': coding });
        const error = new Error('disk failed');
        controller.enqueue(SMALL);
        if (when === 'at once') controller.error(error);
        const read = (await run(html(body), request)).arrayBuffer();
        controller.error(error);
        await assert.rejects(read, /disk failed/);
        assert.deepEqual(getNotes(request), { skipped: 'error', error });
      });
    }
  });
}

test('a request that aborts drops the work, and gets the body as it was', async () => {
  const leaving = new AbortController();
  const request = ask({}, { signal: leaving.signal });
  const body = Buffer.alloc(8 * MIB, PAGE);
  const pending = compress(html(body, { etag: '"v1"' }), {}, request);
  await nextTurn();
  leaving.abort();
  const response = await pending;
  assert.deepEqual(
    [response.headers.get('etag'), getNotes(request), (await bodyOf(response)).equals(body)],
    ['"v1"', { skipped: 'aborted' }, true],
  );
});

test('a stream that ends short of its length, or has a chunk that is no bytes, errors the output', async () => {
  for (const [chunk, message] of [
    [SMALL, /does not match the content-length/],
    [42, /bytes or text, not 42/],
  ]) {
    const { body, controller } = open();
    const response = await compress(html(body, { 'content-length': 9000 }));
    controller.enqueue(chunk);
    controller.close();
    await assert.rejects(response.arrayBuffer(), message);
  }
});

describe('passes through unharmed', () => {
  const after = (use) => async () => {
    const response = html(SMALL);
    await use(response);
    return response;
  };
  for (const [name, make] of Object.entries({
    'an error': () => Response.error(),
    'a redirect': () => Response.redirect('http://127.0.0.1/next'),
    204: () => html(null, {}, { status: 204 }),
    205: () => html(null, {}, { status: 205 }),
    'no body': () => html(null),
    'an image': () => html(PAGE, { 'content-type': 'image/png' }),
    'a used body': after((response) => response.text()),
    'a locked body': after((response) => response.body.getReader()),
    'nothing, as after an upgrade on Bun': () => undefined,
  })) {
    test(name, async () => {
      const response = await make();
      assert.equal(await compress(response), response);
      assert.equal(response?.headers.get('content-encoding') ?? null, null);
    });
  }

  test('what fetch() gives: immutable headers, cookies, a reason, and any status', async (t) => {
    const upstream = await serve(t, (req, res) => {
      res.statusMessage = 'Fine';
      sends(PAGE, { 'Set-Cookie': ['a=1', 'b=2'] }, Number(req.url.slice(1)))(req, res);
    });
    for (const [status, accept, coding, vary] of [
      [201, 'gzip', 'gzip', 'Accept-Encoding'],
      [201, 'identity', null, 'Accept-Encoding'],
      [999, 'gzip', null, null],
    ]) {
      const response = await compress(
        await fetch(`${upstream.origin}/${status}`),
        {},
        ask({ 'accept-encoding': accept }),
      );
      const { headers } = response;
      assert.deepEqual(
        [
          response.status,
          response.statusText,
          headers.getSetCookie(),
          headers.get('content-encoding'),
          headers.get('vary'),
        ],
        [status, 'Fine', ['a=1', 'b=2'], coding, vary],
      );
      assert.ok((await bodyOf(response)).equals(PAGE));
    }
  });
});

test('next gets the request itself, with the suffix hidden only while it runs', async () => {
  const immutable = (request) => {
    request.headers.set = () => assert.fail('immutable');
    return request;
  };
  for (const prepare of [(request) => request, immutable]) {
    const request = prepare(ask({ 'if-match': '"v1-gzip"' }, { method: 'PUT', body: 'upload' }));
    assert.equal(await request.text(), 'upload');
    getEnv(request).set('given', 'before');
    await deflate()(request, (inner) => {
      assert.deepEqual(
        [inner === request, inner.headers.get('if-match'), getEnv(inner).get('given')],
        [true, '"v1"', 'before'],
      );
      getEnv(inner).set('no-gzip', '1');
      return html(PAGE);
    });
    assert.deepEqual(
      [request.headers.get('if-match'), getNotes(request)],
      ['"v1-gzip"', { skipped: 'no-gzip' }],
    );
  }
});

test('a response that serves every request keeps its own headers', async () => {
  for (const [status, init] of [[304], [200, { method: 'HEAD' }]]) {
    const constant = html(null, { etag: '"v1"' }, { status });
    for (const [accepted, etag] of [
      ['gzip', '"v1-gzip"'],
      ['gzip', '"v1-gzip"'],
      ['identity', '"v1"'],
    ]) {
      const { headers } = await compress(constant, {}, ask({ 'accept-encoding': accepted }, init));
      assert.equal(headers.get('etag'), etag);
    }
  }
});

test('HEAD gets no false length', async (t) => {
  const server = await listen(t, (request) => compress(html(PAGE), {}, request));
  const { coding, headers } = await server.fetch('/', { method: 'HEAD' });
  assert.deepEqual([coding, headers['content-length']], ['gzip', undefined]);
});

test('a reason that only fetch() can give is dropped', async (t) => {
  const upstream = await serve(t, (_req, res) => res.writeHead(200, 'Très bien', HTML).end(PAGE));
  assert.ok((await bodyOf(await compress(await fetch(upstream.origin)))).equals(PAGE));
});

test('a source may reuse its buffer', async () => {
  const scratch = Buffer.alloc(2000);
  const letters = [...'abcdefgh'];
  async function pull(controller) {
    await nextTurn();
    if (letters.length > 0) controller.enqueue(scratch.fill(letters.shift()));
    else controller.close();
  }
  const body = await bodyOf(await compress(html(new ReadableStream({ pull }, { highWaterMark: 0 }))));
  assert.equal(String(body).replace(/(.)\1{1999}/g, '$1'), 'abcdefgh');
});

test('a reader may have two reads waiting', async () => {
  const { body, controller } = open();
  const reader = (await compress(html(body))).body.getReader();
  const reads = Array.from({ length: 4 }, () => reader.read());
  for (const read of reads.slice(0, 2)) {
    controller.enqueue(Buffer.from('line'));
    await read;
  }
  controller.close();
  const chunks = (await Promise.all(reads)).flatMap(({ value }) => value ?? []);
  assert.equal(String(decode('gzip', Buffer.concat(chunks))), 'lineline');
});

test('a Blob of many parts is whole', async (t) => {
  t.mock.method(performance, 'now', () => 0);
  const request = ask();
  await compress(html(new Blob(Array(20).fill('0123456789'))), {}, request);
  assert.deepEqual(getNotes(request), { skipped: 'threshold' });
});

test('the dictionary of serveAt is revalidated', { skip: !hasDictionaries }, async () => {
  const options = { dictionaries: [{ match: '/docs/*', content: SMALL, serveAt: '/' }] };
  const etag = (await compress(undefined, options)).headers.get('etag');
  for (const held of [etag, '*']) {
    const { status, headers } = await compress(undefined, options, ask({ 'if-none-match': held }));
    assert.deepEqual([status, headers.get('etag')], [304, etag]);
  }
});

test('filter gets the request and the response, and its throw cancels the source', async () => {
  const request = ask();
  const { body, cancelled } = open();
  const response = html(body);
  const filter = (...args) => {
    assert.ok(args[0] === request && args[1] === response);
    throw new Error('boom');
  };
  await assert.rejects(compress(response, { filter }, request), /boom/);
  assert.equal((await cancelled).message, 'boom');
});

test('the option notes names figures on the notes', async () => {
  const request = ask();
  await compress(html(PAGE), { notes: { input: 'instream' } }, request);
  assert.equal(getNotes(request).instream, PAGE.length);
});

test('a reader that changes its chunks cannot change the cache', async () => {
  const middleware = deflate();
  for (let n = 0; n < 5; n += 1) {
    const { body, controller } = open();
    const response = await middleware(ask(), () => html(body));
    controller.enqueue(SMALL);
    controller.close();
    const copies = [];
    for await (const chunk of response.body) copies.push(Buffer.from(chunk)) && chunk.fill(0);
    assert.ok(decode('gzip', Buffer.concat(copies)).equals(SMALL));
  }
});

test('as Hono middleware on one route', async (t) => {
  const forHono = (middleware) => async (c, next) => {
    const response = await middleware(c.req.raw, async () => {
      await next();
      return c.res;
    });
    c.res = undefined;
    c.res = response;
  };
  const app = new Hono().get('/', forHono(deflate()), (c) =>
    c.html(String(PAGE), 200, { ETag: '"v1"', 'Content-Length': `${PAGE.length}` }),
  );
  const { headers, raw, body } = await (await listen(t, app.fetch)).fetch();
  assert.deepEqual(
    [headers.etag, headers['content-length'], body.equals(PAGE)],
    ['"v1-gzip"', `${raw.length}`, true],
  );
});

describe('a request that is made while next runs', () => {
  test("no-gzip holds behind Hono's bodyLimit(), which replaces the request of a chunked upload", async (t) => {
    const app = new Hono().post('/:flag', bodyLimit({ maxSize: MIB }), async (c) => {
      await c.req.text();
      getEnv(c.req.raw).set(c.req.param('flag'), '1');
      return c.html(String(PAGE));
    });
    const middleware = deflate();
    const server = await serve(
      t,
      getRequestListener((request) => middleware(request, app.fetch)),
    );
    const post = (flag) =>
      server.fetch(`/${flag}`, {
        method: 'POST',
        headers: { 'transfer-encoding': 'chunked' },
        body: 'upload',
      });
    const replies = await Promise.all(['no-gzip', 'other', 'no-gzip', 'other'].map(post));
    assert.deepEqual(
      replies.map(({ coding }) => coding),
      [undefined, 'gzip', undefined, 'gzip'],
    );
  });

  test("a route's options are merged with the outer ones behind bodyLimit()", async (t) => {
    const app = new Hono().use(bodyLimit({ maxSize: MIB }));
    const routes = { plain: { filter: () => false }, brotli: { encodings: ['br'] } };
    for (const [path, options] of Object.entries(routes)) {
      const onRoute = deflate(options);
      app.post(`/${path}`, (c) =>
        onRoute(c.req.raw, ({ headers }) => html(PAGE, { etag: headers.get('if-match') })),
      );
    }
    const outer = deflate({ etag: 'suffix', threshold: 0, notes: 'percent' });
    let notes;
    const server = await serve(
      t,
      getRequestListener((request) => outer(request, app.fetch).finally(() => (notes = getNotes(request)))),
    );
    const post = (path, tag) =>
      server.fetch(path, {
        method: 'POST',
        headers: { 'transfer-encoding': 'chunked', 'accept-encoding': 'gzip, br', 'if-match': tag },
        body: 'upload',
      });
    assert.deepEqual([(await post('/plain', '"v1"')).coding, notes], [undefined, { skipped: 'filter' }]);
    const { coding, headers, body } = await post('/brotli', '"v1-br"');
    assert.deepEqual([coding, headers.etag, body.equals(PAGE)], ['br', '"v1-br"', true]);
    assert.deepEqual([notes.encoding, notes.percent], ['br', notes.ratio]);
  });

  test('a copy that outlives the original is compressed by its own deflate()', async () => {
    const done = deferred();
    let later;
    await deflate()(ask(), (request) => {
      later = deflate()(request.clone(), () => done.promise);
      return html(PAGE);
    });
    done.resolve(html(PAGE));
    assert.equal((await later).headers.get('content-encoding'), 'gzip');
  });

  const elsewhere = (request) => new Request('http://127.0.0.1/rewritten', request);
  for (const [name, copy] of Object.entries({
    'a clone': (request) => request.clone(),
    'another URL': elsewhere,
  })) {
    test(`no-gzip holds between a request and ${name}, whichever has it`, async () => {
      const flagged = (request) => getEnv(request).set('no-gzip', '1') && html(PAGE);
      for (const handler of [
        (request) => flagged(copy(request)),
        (request) => deflate()(copy(request), flagged),
        (request) => flagged(request) && deflate()(copy(request), () => html(PAGE)),
      ]) {
        const response = await deflate()(ask(), (request) => nextTurn(request).then(handler));
        assert.equal(response.headers.get('content-encoding'), null);
      }
    });
  }

  for (const [name, copy, sparesOthers] of [
    ['a clone', (request) => request.clone(), true],
    ['another URL', elsewhere, false],
  ]) {
    test(`no-gzip holds on ${name} that is flagged in the async context of another request`, async () => {
      const [middleware, queue, done] = [deflate(), [], deferred()];
      const queued = (request) =>
        new Promise((resolve) =>
          queue.push(() => {
            getEnv(copy(request)).set('no-gzip', '1');
            resolve(html(PAGE));
          }),
        );
      const at = (path) => new Request(`http://127.0.0.1/${path}`, ask());
      const secret = middleware(at('secret'), queued);
      const other = middleware(at('other'), () => done.promise);
      await middleware(at('frees-the-pool'), () => queue.pop()() ?? html(PAGE));
      done.resolve(html(PAGE));
      const later = middleware(at('secret'), () => html(PAGE));
      const codings = (await Promise.all([secret, other, later])).map(({ headers }) =>
        headers.get('content-encoding'),
      );
      assert.deepEqual(codings, [null, sparesOthers ? 'gzip' : null, 'gzip']);
    });
  }

  test("no-gzip holds on a user's request that is rewritten to the URL of another in flight", async () => {
    const [middleware, done] = [deflate(), deferred()];
    const at = (path, cookie) =>
      new Request(`http://127.0.0.1/${path}`, { headers: { 'accept-encoding': 'gzip', cookie } });
    const requests = [at('en/account', 'id=1'), at('account', 'id=1'), at('news', 'id=2')];
    const responses = requests.map((request) =>
      middleware(request, () => done.promise.then(() => html(PAGE))),
    );
    getEnv(new Request('http://127.0.0.1/account', requests[0])).set('no-gzip', '1');
    done.resolve();
    const codings = (await Promise.all(responses)).map(({ headers }) => headers.get('content-encoding'));
    assert.deepEqual(codings, [null, null, 'gzip']);
  });

  test('any flag on a copy counts', async () => {
    const handler = (request) => getEnv(request.clone()).set('force-gzip', '1') && html('hi');
    assert.equal((await deflate()(ask(), handler)).headers.get('content-encoding'), 'gzip');
  });

  test("another client's request, started by a queue, cannot change the flags or lose its own coding", async () => {
    for (const [first, second, expected] of [
      [{}, {}, ['gzip', 'gzip']],
      [{ accepts: 'identity' }, { accepts: 'identity', sets: 'force-gzip' }, [null, 'gzip']],
      [{ sets: 'no-gzip' }, { clears: true }, [null, 'gzip']],
    ]) {
      const middleware = deflate();
      const done = deferred();
      const serveOne = ({ accepts = 'gzip', sets, clears }, during) => {
        const request = ask({ 'accept-encoding': accepts });
        if (sets) getEnv(request).set(sets, '1');
        if (clears) getEnv(request).clear();
        return middleware(request, async () => (await during()) ?? html(PAGE));
      };
      let queued;
      const response = await serveOne(first, () => {
        queued = serveOne(second, () => done.promise);
      });
      done.resolve();
      assert.deepEqual(
        [response, await queued].map(({ headers }) => headers.get('content-encoding')),
        expected,
      );
    }
  });

  test('a sub-request keeps its other flags and its notes to itself', async () => {
    const request = ask({ 'accept-encoding': 'identity' });
    const response = await deflate()(request, async () => {
      const sub = elsewhere(request);
      getEnv(sub).set('force-gzip', '1');
      await compress(html(PAGE), {}, sub);
      return html(`${getNotes(sub).encoding} ${SMALL}`);
    });
    assert.deepEqual(
      [getNotes(request), await response.text()],
      [{ skipped: 'not-acceptable' }, `gzip ${SMALL}`],
    );
  });
});

test('a request whose handler never answers is collected once its client has left', async (t) => {
  const middleware = deflate();
  const requests = [];
  let arrived;
  const listener = getRequestListener(
    (request, { outgoing }) =>
      middleware(request, () => {
        requests.push(new WeakRef(request));
        arrived.resolve({ closed: event(outgoing, 'close') });
        return new Promise(() => {});
      }),
    { overrideGlobalObjects: false },
  );
  const server = await serve(t, listener);
  for (let n = 0; n < 20; n += 1) {
    arrived = deferred();
    const { request, abort } = server.start();
    request.end();
    const { closed } = await arrived.promise;
    abort();
    await closed;
  }
  await nextTurn();
  liveBytes();
  // `serve` keeps the last response, for its notes.
  assert.equal(requests.slice(0, -1).filter((each) => each.deref()).length, 0);
});
