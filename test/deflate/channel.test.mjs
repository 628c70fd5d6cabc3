// The channel mod-deflate:response gets one message for each response, with its final notes.
import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import Koa from 'koa';
import deflate from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';
import { MIB, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import {
  chain,
  deferred,
  EVENTS,
  exchange,
  HTML,
  PROTOCOLS,
  sends,
  serve,
  streams,
} from '../support/net.mjs';
import { dial, get } from '../support/wire.mjs';
import '../support/empty-cache.mjs';

const MAY_HANG = { timeout: 20_000 };

/** Returns a function that waits for `count` messages, and gives all that have come, as they were when they came. */
function listen(t) {
  const messages = [];
  const arrivals = new EventEmitter();
  const onMessage = ({ request, notes }) => {
    messages.push({ request, notes: { ...notes } });
    arrivals.emit('message');
  };
  subscribe('mod-deflate:response', onMessage);
  t.after(() => unsubscribe('mod-deflate:response', onMessage));
  return async (count = 1) => {
    while (messages.length < count) await once(arrivals, 'message');
    // A message too many would follow by now.
    await nextTurn();
    return messages.splice(0);
  };
}

const notesOf = (messages) => messages.map(({ notes }) => notes);
const figures = ({ encoding, input, output }) => [encoding, input, output];

const bodyFor = (url) => {
  if (url.endsWith('/stream')) return Readable.from(slices(PAGE, 50_000));
  return url.endsWith('/tiny') ? 'a' : PAGE;
};
const handler = (req, res) => (req.url === '/stream' ? streams(PAGE) : sends(bodyFor(req.url)))(req, res);
const fetchHandler = ({ url }) => {
  const body = bodyFor(url);
  return new Response(body.pipe ? Readable.toWeb(body) : body, { headers: HTML });
};
const [outer, inner] = [forFetch(), forFetch({ level: 1 })];
const ENTRIES = {
  'the main entry, mounted twice': chain(deflate(), deflate({ level: 1 }), handler),
  'the drop-in': chain(compression(), handler),
  Apache: chain(fromApacheConfig('SetOutputFilter DEFLATE'), handler),
  Koa: new Koa()
    .use(forKoa())
    .use((ctx) => Object.assign(ctx, { type: 'html', body: bodyFor(ctx.url) }))
    .callback(),
  'Fetch, mounted again on a copy': getRequestListener(
    (request) => outer(request, () => inner(new Request(request.url, request), fetchHandler)),
    { overrideGlobalObjects: false },
  ),
};

for (const protocol of PROTOCOLS) {
  for (const [entry, listener] of Object.entries(ENTRIES)) {
    test(`${protocol}, ${entry}: whole, streamed and skipped responses`, MAY_HANG, async (t) => {
      const heard = listen(t);
      const server = await serve(t, listener, protocol);
      for (const path of ['/whole', '/stream']) {
        const { raw } = await server.fetch(path);
        await server.lastResponse();
        const messages = await heard();
        assert.deepEqual(notesOf(messages).map(figures), [['gzip', PAGE.length, raw.length]]);
        assert.ok(messages[0].request.url.endsWith(path));
      }
      await server.fetch('/tiny');
      assert.deepEqual(notesOf(await heard()), [{ skipped: 'threshold' }]);
    });
  }

  test(`${protocol}: a client that leaves a stream`, MAY_HANG, async (t) => {
    const heard = listen(t);
    const feed = (_req, res) => res.writeHead(200, EVENTS).write('data: 1\n\n');
    const server = await serve(t, chain(deflate(), feed), protocol);
    const reply = await server.open();
    await reply.until('data: 1');
    assert.deepEqual(await heard(0), []);
    reply.abort();
    const { deflate: notes } = await server.locals();
    assert.deepEqual([notesOf(await heard()), notes.input], [[notes], 9]);
  });

  test(`${protocol}: a close while a whole body waits for its output`, MAY_HANG, async (t) => {
    const heard = listen(t);
    const sendAndClose = (req, res) => {
      sends(noise(4 * MIB))(req, res);
      res.destroy();
    };
    (await serve(t, chain(deflate(), sendAndClose), protocol)).fetch().catch(() => {});
    assert.deepEqual(notesOf(await heard()), [{ skipped: 'aborted' }]);
  });

  test(`${protocol}: HEAD, answered with a piped body`, MAY_HANG, async (t) => {
    const heard = listen(t);
    const pipes = (_req, res) => Readable.from(slices(PAGE, 50_000)).pipe(res.writeHead(200, HTML));
    await (await serve(t, chain(deflate(), pipes), protocol)).fetch('/', { method: 'HEAD' });
    assert.deepEqual(notesOf(await heard()).map(figures), [['gzip', 0, 0]]);
  });

  test(`${protocol}: HEAD, whose client leaves a handler that never answers`, MAY_HANG, async (t) => {
    const heard = listen(t);
    const arrived = deferred();
    const server = await serve(t, chain(deflate(), arrived.resolve), protocol);
    const { request, abort } = server.start('/', { method: 'HEAD' });
    request.end();
    await arrived.promise;
    abort();
    assert.deepEqual(notesOf(await heard()), [{ skipped: 'aborted' }]);
  });

  for (const moment of ['the mount', 'the answer']) {
    test(`${protocol}: a client that leaves before ${moment}`, MAY_HANG, async (t) => {
      const heard = listen(t);
      const arrived = deferred();
      const waitForClose = (_req, res, next) => arrived.resolve(res.on('close', () => next()).req);
      const steps = moment === 'the mount' ? [waitForClose, deflate()] : [deflate(), waitForClose];
      const { request, abort } = (await serve(t, chain(...steps, sends(SMALL)), protocol)).start();
      request.end();
      const req = await arrived.promise;
      abort();
      const [message, ...others] = await heard();
      assert.deepEqual([message.request === req, message.notes, others], [true, { skipped: 'aborted' }, []]);
    });
  }

  test(`${protocol}: a failure, and a response that was sent before the mount`, MAY_HANG, async (t) => {
    t.mock.method(process, 'emitWarning', () => {});
    const heard = listen(t);
    const error = new Error('no');
    await exchange([deflate({ filter: () => assert.fail(error) }), sends(SMALL)], { protocol });
    assert.deepEqual(notesOf(await heard()), [{ skipped: 'error', error }]);
    const answerFirst = (_req, res, next) => res.on('close', () => next()).end('a');
    await exchange([answerFirst, deflate(), () => {}], { protocol });
    assert.deepEqual(notesOf(await heard()), [{ skipped: 'headers-sent' }]);
  });
}

test('pipelined responses that never get the socket', MAY_HANG, async (t) => {
  const warned = t.mock.method(process, 'emitWarning', () => {});
  const heard = listen(t);
  const last = deferred();
  const answer = (req, res) => {
    if (req.url !== '/first') sends(SMALL)(req, res);
    if (req.url === '/last') last.resolve(req.socket);
  };
  const { socket } = dial(await serve(t, chain(deflate(), answer)));
  socket.write(`${get('/first')}${get('/').repeat(20)}${get('/last')}`);
  (await last.promise).destroy();
  assert.deepEqual([(await heard(22)).length, warned.mock.callCount()], [22, 0]);
});

test('without a subscriber, no listener is added', async (t) => {
  const count = (res) => res.listenerCount('finish') + res.listenerCount('close');
  const added = (req, res) => {
    const before = count(res);
    deflate()(req, res, () => res.end(`${count(res) - before}`));
  };
  assert.equal((await exchange(added)).text, '0');
  listen(t);
  assert.equal((await exchange(added)).text, '2');
});

function fetchWith(response, { signal, ...options } = {}) {
  const request = new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' }, signal });
  return forFetch(options)(request, () => response);
}

test('Fetch: a stream that is cancelled, fails, or is dropped by the host', MAY_HANG, async (t) => {
  const heard = listen(t);
  const error = new Error('no');
  for (const how of ['cancelled', 'fails', 'dropped']) {
    const { readable, writable } = new TransformStream();
    const [writer, client] = [writable.getWriter(), new AbortController()];
    writer.write(SMALL);
    const response = await fetchWith(new Response(readable, { headers: EVENTS }), { signal: client.signal });
    const reader = response.body.getReader();
    const { value } = await reader.read();
    assert.deepEqual(await heard(0), []);
    if (how === 'cancelled') await reader.cancel();
    if (how === 'fails') await Promise.all([writer.abort(error), assert.rejects(reader.read())]);
    client.abort();
    const [notes, ...others] = notesOf(await heard());
    if (how === 'fails') assert.deepEqual(notes, { skipped: 'error', error });
    else assert.deepEqual(figures(notes), ['gzip', SMALL.length, value.length]);
    assert.deepEqual(others, []);
  }
});

test('Fetch: responses that are not compressed', MAY_HANG, async (t) => {
  const heard = listen(t);
  const error = new Error('no');
  await fetchWith(Response.error());
  await fetchWith(new Response(noise(4 * MIB), { headers: HTML }), { signal: AbortSignal.abort() });
  await assert.rejects(fetchWith(new Response(SMALL), { filter: () => assert.fail(error) }));
  assert.deepEqual(notesOf(await heard(3)), [
    { skipped: 'no-body' },
    { skipped: 'aborted' },
    { skipped: 'error', error },
  ]);
});
