// A close acts on one response, once, and never lets plain bytes follow encoded ones.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { finished } from 'node:stream/promises';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inflateResponse } from 'mod-deflate';
import { MIB, noise, PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  CODINGS,
  chain,
  decode,
  decodeStart,
  deferred,
  encode,
  event,
  exchange,
  HTML,
  PROTOCOLS,
  sends,
  serve,
  streams,
} from '../support/net.mjs';
import { dial, get } from '../support/wire.mjs';

for (const coding of CODINGS) {
  test(`${coding}: destroy() on a finished response leaves the next one alone`, async (t) => {
    let first;
    const handler = async (req, res) => {
      if (!first) {
        first = res;
        return sends(PAGE)(req, res);
      }
      res.writeHead(200, HTML).write(PAGE);
      await nextTurn();
      first.destroy();
      res.end(SMALL);
    };
    const client = dial(await serve(t, chain(deflate({ encodings: [coding], cache: false }), handler)));
    client.socket.write(get('/', coding));
    await client.until(1);
    client.socket.write(get('/', coding));
    const [, second] = await client.until(2);
    assert.ok(decode(second.coding, second.raw).equals(Buffer.concat([PAGE, SMALL])));
  });
}

for (const protocol of [...PROTOCOLS, 'HTTPS']) {
  describe(protocol, () => {
    const body = noise(MIB);
    const gzipped = encode('gzip', body);
    const GZIP = { 'Content-Encoding': 'gzip' };
    for (const [name, steps] of Object.entries({
      'a stream': [deflate(), streams(body)],
      'a stream that has ended': [
        deflate(),
        (_req, res) => res.writeHead(200, HTML).flushHeaders() ?? res.end(body),
      ],
      'an inflated body': [inflateResponse(), sends(gzipped, GZIP)],
      'a body in both filters': [deflate(), inflateResponse(), sends(gzipped, GZIP)],
    })) {
      test(`a quota below us that destroys ${name} in its write cuts the connection once`, async (t) => {
        const warned = t.mock.method(process, 'emitWarning');
        let cuts = 0;
        const quota = (_req, res, next) => {
          const { write } = res;
          let left = 100_000;
          res.write = (chunk, ...rest) => {
            left -= chunk.length;
            if (left >= 0) return write.call(res, chunk, ...rest);
            cuts += 1;
            res.destroy(new Error('over quota'));
            return false;
          };
          next();
        };
        const server = await serve(t, chain(quota, ...steps), protocol);
        const reply = await server.fetch().catch(() => ({ complete: false }));
        await server.lastResponse();
        assert.deepEqual([reply.complete, cuts, warned.mock.callCount()], [false, 1, 0]);
      });
    }

    /** Passes `end` on a turn later, through the response's own method. */
    const postponesEnd = (_req, res, next) => {
      const { end } = res;
      let isDue = false;
      res.end = (...args) => {
        if (isDue) return end.apply(res, args);
        res.emit('postponed');
        setImmediate(() => {
          isDue = true;
          res.end(...args);
        });
        return res;
      };
      next();
    };
    for (const [name, send] of Object.entries({
      small: sends(SMALL),
      large: sends(PAGE),
      streamed: streams(PAGE),
    })) {
      const expected = name === 'small' ? SMALL : PAGE;
      test(`middleware below may postpone the end of a ${name} body`, async () => {
        assert.ok((await exchange([postponesEnd, deflate(), send], { protocol })).body.equals(expected));
      });

      test(`a write while the end of a ${name} body is postponed adds no plain bytes`, async (t) => {
        const told = deferred();
        const writesLate = (req, res) => {
          res.once('postponed', () => process.nextTick(() => res.write(Buffer.from('late'), told.resolve)));
          send(req, res);
        };
        const server = await serve(t, chain(postponesEnd, deflate(), writesLate), protocol);
        const reply = await server.fetch().catch(() => ({ complete: false }));
        assert.equal((await told.promise).code, 'ERR_STREAM_WRITE_AFTER_END');
        assert.ok(reply.complete && reply.body.equals(expected));
      });
    }
  });
}

test('a stream whose destroy() is vetoed below us is still never completed', async () => {
  const vetoes = (_req, res, next) => {
    const { destroy } = res;
    res.destroy = () => Object.assign(res, { destroy });
    next();
  };
  const handler = async (_req, res) => {
    res.writeHead(200, HTML).write(PAGE);
    await nextTurn();
    res.destroy();
    res.write('plain');
    res.end('plain');
  };
  const { complete, raw } = await exchange([vetoes, deflate(), handler]);
  assert.deepEqual([complete, raw.includes('plain', -20)], [false, false]);
});

for (const protocol of ['HTTP/1.1', 'HTTPS']) {
  test(`${protocol}: a connection keeps none of our wrappers or listeners between responses`, async (t) => {
    const seen = [];
    const looks = ({ socket }, _res, next) => {
      seen.push([socket.end, socket.destroy, socket.listenerCount('close'), socket.getMaxListeners()]);
      next();
    };
    const client = dial(await serve(t, chain(looks, deflate({ cache: false }), sends(PAGE)), protocol));
    client.socket.write(get('/').repeat(20));
    await client.until(20);
    client.socket.write(get('/'));
    await client.until(21);
    assert.deepEqual(seen.at(-1), seen[0]);
  });
}

test('a pipelined stream that waits for the socket stops when the client leaves', async (t) => {
  const told = deferred();
  const handler = async (req, res) => {
    if (req.url === '/first') return;
    res.writeHead(200, HTML).write(noise(2 * MIB), told.resolve);
    await nextTurn();
    client.socket.destroy();
  };
  const client = dial(await serve(t, chain(deflate(), handler)));
  client.socket.write(get('/first') + get('/second'));
  assert.equal((await told.promise).code, 'ERR_STREAM_DESTROYED');
});

test('HTTP/1.0: a stream that fails is reset, since a plain close would mean that it is complete', async (t) => {
  t.mock.method(process, 'emitWarning', () => {});
  const handler = async (_req, res) => {
    res.writeHead(200, { ...HTML, 'Content-Length': PAGE.length }).flushHeaders();
    await event(socket, 'data');
    res.end(SMALL);
  };
  const socket = connect((await serve(t, chain(deflate(), handler))).port, '127.0.0.1');
  socket.write('GET / HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n');
  await assert.rejects(finished(socket.resume()), { code: 'ECONNRESET' });
});

test('a whole body that is short of its Content-Length stays plain, so that the client can tell', async (t) => {
  const server = await serve(t, chain(deflate(), sends(SMALL, { 'Content-Length': PAGE.length })));
  const { stream, coding, headers } = await server.open();
  await event(stream, 'readable');
  assert.deepEqual(
    [coding, headers['content-length'], stream.complete],
    [undefined, `${PAGE.length}`, false],
  );
  assert.deepEqual((await server.locals()).deflate, { skipped: 'short-body' });
});

test('HTTP/2: a client that leaves a body in both filters raises no warning', async (t) => {
  const warned = t.mock.method(process, 'emitWarning');
  const handler = sends(encode('gzip', noise(MIB)), { 'Content-Encoding': 'gzip' });
  for (let n = 0; n < 10; n += 1) {
    const server = await serve(t, chain(deflate(), inflateResponse(), handler), 'HTTP/2');
    await server.open();
    server.close();
    await server.lastResponse();
  }
  assert.equal(warned.mock.callCount(), 0);
});

for (const protocol of PROTOCOLS) {
  test(`${protocol}: a write that has not been flushed goes out before a destroy`, async () => {
    const handler = async (req, res) => {
      res.setHeader('Content-Type', 'text/plain');
      res.write('hello');
      await nextTurn();
      req.socket.destroy();
    };
    const { coding, raw } = await exchange([deflate(), handler], { protocol });
    assert.deepEqual([coding, decodeStart(coding, raw).toString()], ['gzip', 'hello']);
  });
}

test('a client that leaves after writeHead gets no work, and the callbacks of bare Node', async (t) => {
  const observe = async (...steps) => {
    const [arrived, done] = [deferred(), deferred()];
    const handler = async (_req, res) => {
      arrived.resolve(res.writeHead(200, { 'Content-Type': 'text/html' }));
      await event(res, 'close');
      const error = await new Promise((resolve) => res.write(PAGE, resolve));
      done.resolve([error.code, res.headersSent, res.end().writableEnded, res.locals?.deflate]);
    };
    const { request, abort } = (await serve(t, chain(...steps, handler))).start();
    request.end();
    await arrived.promise;
    abort();
    return done.promise;
  };
  assert.deepEqual(await observe(deflate()), (await observe()).with(-1, { skipped: 'aborted' }));
});
