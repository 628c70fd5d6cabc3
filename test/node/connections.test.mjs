// HTTP/1 connections in unusual states, under responses that wait.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MIB, PAGE, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { liveBytes } from '../support/memory.mjs';
import { chain, clientFor, deferred, event, exchange, HTML, sends, serve } from '../support/net.mjs';

const GET = 'GET / HTTP/1.1\r\nHost: x\r\nAccept-Encoding: gzip\r\n\r\n';
const dial = ({ port }) => connect(port, '127.0.0.1').on('error', () => {});

test('a pipelined response whose client has left is not taken on', async (t) => {
  const notes = [];
  const answered = deferred();
  const handler = async (req, res) => {
    client.destroy();
    await event(req.socket, 'close');
    res.writeHead(200, HTML).write(PAGE);
    await nextTurn();
    if (notes.push(res.locals.deflate) === 3) answered.resolve();
  };
  const client = dial(await serve(t, chain(deflate(), handler)));
  client.write(GET.repeat(3));
  await answered.promise;
  assert.deepEqual(notes, Array(3).fill({ skipped: 'aborted' }));
});

for (const [way, send] of Object.entries({
  end: (res, body) => res.end(body),
  'a write': (res, body) => res.write(body) || res.end(),
  'a write after the head': (res, body) => res.flushHeaders() ?? (res.write(body) || res.end()),
  'two writes': (res, body) => res.write('<!---->') && res.end(body),
})) {
  test(`pipelined requests for one buffer do not each get a copy of it: ${way}`, async (t) => {
    const body = Buffer.alloc(3 * MIB, PAGE);
    const grown = deferred();
    let [count, before] = [0];
    const handler = (_req, res) => {
      before ??= liveBytes();
      send(res.setHeader('Content-Type', 'text/html'), body);
      if (++count === 100) grown.resolve(liveBytes() - before);
    };
    const client = dial(await serve(t, chain(deflate({ cache: false }), handler)));
    client.write(GET.repeat(100));
    const growth = await grown.promise;
    client.destroy();
    assert.ok(growth < 50 * MIB, `${growth} bytes`);
  });
}

test("stray bytes after a request do not put Node's 400 in front of its answer", async (t) => {
  const body = PAGE.subarray(0, 60_000);
  const client = dial(await serve(t, chain(deflate(), sends(body))));
  client.write(`${GET}}}`);
  const received = await buffer(client);
  assert.equal(received.toString('latin1', 0, 15), 'HTTP/1.1 200 OK');
  assert.ok(received.includes(body));
});

test('a reset runs the callback of a write that waits', async (t) => {
  const called = deferred();
  const handler = async (_req, res) => {
    res.writeHead(200, HTML).flushHeaders();
    res.flush();
    res.write('x'.repeat(1000));
    await null;
    res.write(PAGE.subarray(0, 140_000), called.resolve);
    // The head is unread, so this resets the connection.
    client.destroy();
  };
  const client = dial(await serve(t, chain(deflate(), handler)));
  client.write(GET);
  assert.equal((await called.promise).code, 'ERR_STREAM_DESTROYED');
});

test('a buffer that is reused after uncork keeps what it held', async () => {
  const scratch = Buffer.alloc(2000);
  const handler = (_req, res) => {
    res.writeHead(200, HTML).cork();
    res.write(scratch.fill('a'));
    res.uncork();
    scratch.fill('b');
    setImmediate(() => res.end());
  };
  assert.equal((await exchange([deflate(), handler])).text, 'a'.repeat(2000));
});

test('a reader that stops early does not make the response look like that of an adapter', async () => {
  let wasInline;
  const stopsEarly = async (req, _res, next) => {
    for await (const _ of req) break;
    next();
  };
  const handler = (req, res) => {
    sends(PAGE)(req, res);
    wasInline = res.finished;
  };
  const { body } = await exchange([stopsEarly, deflate(), handler], { method: 'POST', body: 'upload' });
  assert.deepEqual([wasInline, body.equals(PAGE)], [false, true]);
});

test('a response with all the listeners that Node allows raises no warning', async (t) => {
  const warned = t.mock.method(process, 'emitWarning');
  const handler = (req, res) => {
    while (res.listenerCount('close') < 10) res.on('close', () => {});
    sends(PAGE)(req, res);
  };
  assert.deepEqual([(await exchange([deflate(), handler])).coding, warned.mock.callCount()], ['gzip', 0]);
});

test('a server with a high-water mark of zero drains', async (t) => {
  const handler = (_req, res) => Readable.from(slices(PAGE, 50_000)).pipe(res.writeHead(200, HTML));
  const server = createServer({ highWaterMark: 0 }, chain(deflate(), handler));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = clientFor(server.address().port);
  t.after(() => client.close() ?? server.close());
  assert.ok((await client.fetch()).body.equals(PAGE));
});
