// One test for each thing that src/node/internals.ts assumes of Node.
import assert from 'node:assert/strict';
import { IncomingMessage, ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import express from 'express';
import { inflateRequest } from 'mod-deflate';
import { noise, PAGE, SMALL, slices, zerosInGzip } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  chain,
  decode,
  deferred,
  echo,
  encode,
  event,
  exchange,
  hasZstd,
  post,
  sends,
  serve,
} from '../support/net.mjs';

/** A request as an adapter makes it: complete before it has pushed a byte, on a socket that no server has seen. */
function adapted(headers, body) {
  const req = Object.assign(new IncomingMessage(new PassThrough()), {
    method: 'POST',
    url: '/',
    headers,
    complete: true,
  });
  req._read = () => {
    req.push(body);
    req.push(null);
  };
  return [req, new ServerResponse(req)];
}

/** For a test whose fault is a response that never ends. Its own time-out names it, and closes its server. */
const MAY_HANG = { timeout: 20_000 };
const bodyFrom = async (t, ...steps) => (await (await serve(t, chain(...steps))).fetch()).body;

test('hasRealSocket: only a server response waits for a thread', async () => {
  const middleware = deflate({ cache: false });
  const [req, res] = adapted({ 'accept-encoding': 'gzip' });
  middleware(req, res, () => sends(PAGE)(req, res));
  assert.ok(res.finished);
  assert.ok(decode('gzip', res.outputData.find(({ data }) => Buffer.isBuffer(data)).data).equals(PAGE));

  let wasFinished;
  await exchange([middleware, (...args) => (wasFinished = sends(PAGE)(...args) ?? args[1].finished)]);
  assert.equal(wasFinished, false);
});

test('isBehindLambdaAdapter: a mock gets zstd, and an adapter does not', { skip: !hasZstd }, () => {
  const codingFor = (socket) => {
    const [req, res] = adapted({ 'accept-encoding': 'gzip, zstd' });
    Object.assign(req.socket, socket);
    deflate({ encodings: ['zstd', 'gzip'] })(req, res, () => sends(PAGE)(req, res));
    return res.getHeader('content-encoding');
  };
  assert.deepEqual([codingFor({}), codingFor({ encrypted: true })], ['zstd', 'gzip']);
});

test('showHeadAsWritten: `_header` is set while the head is held, and never sent', async () => {
  const seen = [];
  const handler = (_req, res) => {
    seen.push(Boolean(res._header));
    res.writeHead(201, { 'Content-Type': 'text/html' });
    seen.push(Boolean(res._header));
    res.end(PAGE);
  };
  const reply = await exchange([deflate(), handler]);
  assert.deepEqual([seen, reply.status, reply.coding], [[false, true], 201, 'gzip']);
});

describe('fixHeadBytes and rawHeaderNames: a head that is not ASCII', () => {
  const asBytes = (text) => Buffer.from(text).toString('latin1');
  const headOf = async (t, steps) => {
    const socket = connect((await serve(t, chain(...steps))).port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\nConnection: close\r\n\r\n');
    const lines = (await buffer(socket)).toString('latin1').split('\r\n\r\n')[0].split('\r\n');
    return lines.filter((line) => /^(?:HTTP|X-Name|Content-Disposition)/.test(line));
  };
  const SENDERS = {
    'write and end': (res, body) => res.write(body, () => {}) | res.end(),
    'writeHead and end': (res, body) => res.writeHead(200).end(body),
    'a length, write and end': (res, body) =>
      res.setHeader('Content-Length', Buffer.byteLength(body)).write(body) | res.end(),
    'a stream': (res, body) => res.write(body, () => res.end()),
    end: (res, body) => res.end(body),
  };
  for (const [sender, send] of Object.entries(SENDERS)) {
    for (const name of ['résumé', asBytes('Ċ報告')]) {
      test(`${sender}, ${JSON.stringify(name)}`, async (t) => {
        const disposition = `attachment; filename="${name}.csv"`;
        for (const body of ['tiny', SMALL, PAGE].flatMap((each) => [String(each), Buffer.from(each)])) {
          const handler = (_req, res) => {
            res.statusMessage = 'Très bien';
            res.setHeader('Content-Type', 'text/csv').setHeader('X-Name', [name, 'b']);
            send(res.setHeader('Content-Disposition', disposition), body);
          };
          const [bare, ours] = [await headOf(t, [handler]), await headOf(t, [deflate(), handler])];
          // Given only `end`, bare Node damages the file name. We send the handler's bytes.
          if (sender === 'end' && body.length > 4)
            bare.splice(3, Infinity, `Content-Disposition: ${disposition}`);
          assert.deepEqual(ours, bare);
        }
      });
    }
  }
});

test('allowSeveralWrites: a socket without `_writev` takes a stream', MAY_HANG, async (t) => {
  const likeSpdy = (req, res, next) => {
    res.isSpdy = true;
    req.socket._writev = () => {};
    next();
  };
  const handler = async (_req, res) => {
    res.setHeader('Content-Type', 'text/html');
    for (const slice of slices(PAGE, 200_000)) await new Promise((done) => res.write(slice, done));
    res.end();
  };
  assert.ok((await bodyFrom(t, likeSpdy, deflate(), handler)).equals(PAGE));
});

test('hasDrainedWithoutEvent: output that waited behind a cork goes on', MAY_HANG, async (t) => {
  const handler = async (_req, res) => {
    res.setHeader('Content-Type', 'text/html').cork();
    res.write(noise(300_000));
    while (res.locals.deflate.output === undefined || res.locals.deflate.output < 100_000) await nextTurn();
    res.uncork();
    res.write('.', () => res.end());
  };
  assert.equal((await bodyFrom(t, deflate(), handler)).length, 300_001);
});

test('isAboutToDrain: the socket drains while we hold more', MAY_HANG, async (t) => {
  const body = noise(8_000_000);
  const handler = (_req, res) =>
    res.writeHead(200, { 'Content-Type': 'text/html' }).write(body, () => res.end());
  assert.ok((await bodyFrom(t, deflate(), handler)).equals(body));
});

test('prepareForNewMethods: before Node 24, a response of Express becomes a hash table', async () => {
  setFlagsFromString('--allow-natives-syntax');
  const hasFastProperties = new Function('object', 'return %HasFastProperties(object)');
  let isFast;
  const looks = (_req, res) => {
    isFast = hasFastProperties(res);
    res.end();
  };
  await exchange(express().use(deflate(), looks));
  assert.equal(isFast, Number.parseInt(process.versions.node, 10) >= 24);
});

test('prepareForNewMethods: `sendDate` keeps its value', async () => {
  const undated = (_req, res, next) => Object.assign(res, { sendDate: false }) && next();
  assert.equal((await exchange(express().use(undated, deflate(), sends(SMALL)))).headers.date, undefined);
  assert.ok((await exchange(express().use(deflate(), sends(SMALL)))).headers.date);
});

test('hasArrived: a request that is called complete may still have its body to push', async () => {
  const gzip = encode('gzip', PAGE);
  const [req, res] = adapted({ 'content-encoding': 'gzip', 'content-length': `${gzip.length}` }, gzip);
  inflateRequest()(req, res, () => {});
  assert.ok((await buffer(req)).equals(PAGE));
});

const upload = post('gzip', encode('gzip', SMALL));
async function whenComplete(req, _res, next) {
  while (!req.complete) await nextTurn();
  next();
}

test('takeBuffered: a body that has already ended is inflated', async () => {
  assert.ok((await exchange([whenComplete, inflateRequest(), echo], upload)).body.equals(SMALL));
});

test('markAsBeingRead: a pipe outlives the response', MAY_HANG, async (t) => {
  const sink = new PassThrough();
  const server = await serve(
    t,
    chain(inflateRequest(), whenComplete, (req, res) => req.pipe(sink) && res.end()),
  );
  await server.fetch('/', upload);
  assert.ok((await buffer(sink)).equals(SMALL));
});

test('lingerOnClose: the socket stays open for the rest of a refused upload', MAY_HANG, async (t) => {
  const answered = deferred();
  const read = (req, res) =>
    buffer(req).catch(({ status }) => res.writeHead(status).end(() => answered.resolve(req.socket)));
  const { port } = await serve(t, chain(inflateRequest(), read));
  const body = zerosInGzip(10);
  const client = connect({ port, host: '127.0.0.1', allowHalfOpen: true }).resume();
  t.after(() => client.destroy());
  client.write(
    `POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length + 1}\r\n\r\n`,
  );
  client.write(body);
  const socket = await answered.promise;
  await event(client, 'end');
  assert.equal(socket.destroyed, false);
  client.write('.');
  await event(socket, 'close');
});

test(
  'passesErrorToEndCallback: a reset gives the callback of end an error if bare Node does',
  MAY_HANG,
  async (t) => {
    const big = noise(24 * 1024 * 1024);
    async function getsError(...steps) {
      const called = deferred();
      const handler = async (_req, res) => {
        res.writeHead(200, { 'Content-Type': 'text/plain' }).write(SMALL);
        await nextTurn();
        res.end(big, called.resolve);
        // Older versions may never run the callback.
        res.on('close', () => setImmediate(called.resolve));
      };
      const reply = await (await serve(t, chain(...steps, handler))).open();
      await reply.until('<title>');
      reply.stream.socket.resetAndDestroy();
      return (await called.promise) instanceof Error;
    }
    assert.equal(await getsError(deflate()), await getsError());
  },
);
