// What can happen between the handler's end and Node's.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import { inflateResponse } from 'mod-deflate';
import { MIB, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  accepting,
  CODINGS,
  chain,
  clientFor,
  decodeStart,
  deferred,
  encode,
  exchange,
  HTML,
  PROTOCOLS,
  sends,
  serve,
} from '../support/net.mjs';

const BODY = PAGE.subarray(0, 60_000);
const ENCODERS = [
  ...CODINGS.map((coding) => ({ encodings: [coding] })),
  { encodings: ['gzip'], engine: 'fflate' },
  { encodings: ['gzip'], padding: 300 },
];

const CLOSERS = {
  'socket.destroy()': (req) => req.socket.destroy(),
  'socket.end()': (req) => req.socket.end(),
  'socket.destroySoon()': (req) => req.socket.destroySoon(),
  'res.destroy()': (_req, res) => res.destroy(),
  'req.destroy()': (req) => req.destroy(),
  'server.closeAllConnections()': (req) => req.socket.server.closeAllConnections(),
};

/** Each leaves part of BODY waiting when it resolves. `heard` resolves once the client has output. */
const SENDERS = {
  whole: (res) => res.end(BODY),
  'in two writes': (res) => {
    res.write(BODY.subarray(0, 100));
    res.end(BODY.subarray(100));
  },
  'a stream with no output yet': async (res) => {
    res.write(BODY.subarray(0, 100));
    await nextTurn();
    res.end(BODY.subarray(100));
  },
  'a stream with a piece on a thread': async (res, heard) => {
    res.write(BODY.subarray(0, 100));
    res.flush();
    await heard;
    res.write(BODY.subarray(100, 50_000));
    res.flush();
    await new Promise(process.nextTick);
    res.end(BODY.subarray(50_000));
  },
  'a stream that ends with 1 KB': async (res, heard) => {
    res.write(BODY.subarray(0, -1024));
    await heard;
    res.end(BODY.subarray(-1024));
  },
  'a stream whose output was written in this turn': async (res) => {
    const { socket } = res;
    const written = deferred();
    socket.write = (chunk, ...rest) => {
      if (chunk.length > 500) written.resolve();
      return Object.getPrototypeOf(socket).write.call(socket, chunk, ...rest);
    };
    res.write(BODY.subarray(0, -1024));
    res.flush();
    await written.promise;
    await new Promise(process.nextTick);
    res.end(BODY.subarray(-1024));
  },
  'a stream that has reached its length': async (res) => {
    res.setHeader('Content-Length', BODY.length).write(BODY);
    await nextTurn();
  },
};

for (const options of ENCODERS) {
  for (const protocol of ['HTTP/1.1', 'HTTPS']) {
    describe(`${protocol}, ${JSON.stringify(options)}: the body goes out before`, () => {
      for (const [closer, close] of Object.entries(CLOSERS)) {
        test(closer, async (t) => {
          for (const [sender, send] of Object.entries(SENDERS)) {
            const heard = deferred();
            const handler = async (req, res) => {
              res.setHeader('Content-Type', 'text/html');
              await send(res, heard.promise);
              close(req, res);
            };
            const reply = await (await serve(t, chain(deflate(options), handler), protocol)).open(
              '/',
              accepting(options.encodings[0]),
            );
            reply.until('<title>').then(heard.resolve);
            await reply.finish();
            assert.deepEqual([reply.complete, reply.body.equals(BODY)], [true, true], sender);
          }
        });
      }

      test('a cut, which stays visible', async () => {
        const handler = async (req, res) => {
          res.writeHead(200, HTML).write(BODY);
          await nextTurn();
          req.socket.destroy();
        };
        const reply = await exchange([deflate(options), handler], {
          protocol,
          ...accepting(options.encodings[0]),
        });
        assert.deepEqual([reply.complete, decodeStart(reply.coding, reply.raw).equals(BODY)], [false, true]);
      });
    });
  }

  test(`${JSON.stringify(options)}: what a closing socket was given is not reused for the next response`, async () => {
    const given = [];
    // Holds each chunk, as a socket does while its client is slow.
    const holdsChunks = (_req, res, next) => {
      const { write } = res;
      res.write = (chunk, ...rest) => {
        given.push(chunk);
        return write.call(res, chunk, ...rest);
      };
      next();
    };
    const closesEarly = (body) => async (req, res) => {
      res.writeHead(200, HTML).write(body.subarray(0, 100));
      await nextTurn();
      for (const piece of slices(body.subarray(100), 50_000)) res.write(piece);
      await new Promise(process.nextTick);
      req.socket.end();
    };
    const [first, second] = [1, 2].map((seed) => noise(MIB, seed));
    const { coding } = await exchange(
      [holdsChunks, deflate(options), closesEarly(first)],
      accepting(options.encodings[0]),
    );
    await exchange([deflate(options), closesEarly(second)], accepting(options.encodings[0]));
    assert.ok(decodeStart(coding, Buffer.concat(given)).equals(first));
  });
}

test('HTTP/2: the callback of an end runs, though the client leaves before it has read the body', async (t) => {
  const called = deferred();
  const handler = (_req, res) => {
    res.setHeader('Content-Type', 'text/html');
    res.end(noise(MIB), called.resolve);
  };
  (await (await serve(t, chain(deflate(), handler), 'HTTP/2')).open()).abort();
  assert.equal(await called.promise, undefined);
});

for (const closer of ['socket.destroy()', 'res.destroy()']) {
  test(`HTTP/2: an ended body goes out before ${closer}`, async () => {
    for (const [sender, send] of Object.entries(SENDERS).slice(0, 3)) {
      const handler = async (req, res) => {
        res.setHeader('Content-Type', 'text/html');
        await send(res);
        await nextTurn();
        CLOSERS[closer](req, res);
      };
      const reply = await exchange([deflate(), handler], { protocol: 'HTTP/2' });
      assert.deepEqual([reply.complete, reply.body.equals(BODY)], [true, true], sender);
    }
  });
}

for (const [closer, close] of Object.entries(CLOSERS)) {
  test(`an inflated body goes out before ${closer}`, async () => {
    const handler = (req, res) => {
      sends(encode('gzip', BODY), { 'Content-Encoding': 'gzip' })(req, res);
      close(req, res);
    };
    for (const steps of [[inflateResponse()], [deflate(), inflateResponse()]]) {
      for (const protocol of ['HTTP/1.1', 'HTTPS']) {
        const reply = await exchange([...steps, handler], { protocol });
        assert.deepEqual([reply.complete, reply.body.equals(BODY)], [true, true], protocol);
      }
    }
  });
}

test('Express: a throw after send costs nothing, and the plain body has its own headers', async () => {
  const handler = (_req, res) => {
    res.set({ ETag: '"v1"', 'Accept-Ranges': 'bytes' }).type('html').send(BODY);
    throw new Error('too late');
  };
  const { body, headers, notes } = await exchange(
    express()
      .set('env', 'test')
      .use(deflate(), handler, (_error, req, _res, _next) => req.socket.destroy()),
  );
  assert.ok(body.equals(BODY));
  assert.deepEqual(
    [headers['content-encoding'], headers['content-length'], headers.etag, headers['accept-ranges'], notes],
    [undefined, '60000', '"v1"', 'bytes', { skipped: 'aborted' }],
  );
  assert.ok((await exchange(express().set('env', 'test').use(deflate(), handler))).body.equals(BODY));
});

test('HTTP/2: the body goes out before stream.close()', async () => {
  const handler = (req, res) => {
    sends(BODY.subarray(0, 40_000))(req, res);
    res.stream.close();
  };
  const [bare, ours] = await Promise.all(
    [[handler], [deflate(), handler]].map((steps) => exchange(steps, { protocol: 'HTTP/2' })),
  );
  assert.deepEqual([ours.complete, ours.body.length], [bare.complete, 40_000]);
});

test('a client that closes its side after the request gets the body', async (t) => {
  const { port } = await serve(t, chain(deflate({ cache: false }), sends(PAGE)));
  const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
  const wire = await buffer(socket.end('GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n'));
  const start = wire.indexOf('\r\n\r\n') + 4;
  const coding = /content-encoding: (\w+)/i.exec(wire.subarray(0, start))?.[1];
  assert.ok(decodeStart(coding, wire.subarray(start)).equals(PAGE));
});

test('the body goes out before the process exits', async (t) => {
  const script = `
    const middleware = require('mod-deflate')();
    const server = require('node:http').createServer((req, res) => middleware(req, res, () => {
      res.setHeader('Content-Type', 'text/html').end('x'.repeat(60000));
      process.exit();
    })).listen(0, '127.0.0.1', () => console.log(server.address().port));`;
  const child = spawn(process.execPath, ['-e', script], { stdio: ['ignore', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  const client = clientFor(Number(await once(child.stdout, 'data')));
  assert.equal((await client.fetch()).text, 'x'.repeat(60000));
});

test('so do all that are still open, whichever others have ended before', async (t) => {
  const script = `
    const middleware = require('mod-deflate')();
    const responses = [];
    const server = require('node:http').createServer((req, res) => middleware(req, res, async () => {
      res.setHeader('Content-Type', 'text/html').write('start');
      if (responses.push(res) < 6) return;
      for (const at of [0, 5, 2]) await new Promise((done) => responses[at].end('x'.repeat(60000), done));
      for (const at of [1, 3, 4]) responses[at].end('x'.repeat(60000));
      process.exit();
    })).listen(0, '127.0.0.1', () => console.log(server.address().port));`;
  const child = spawn(process.execPath, ['-e', script], { stdio: ['ignore', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  const client = clientFor(Number(await once(child.stdout, 'data')));
  for (const { text } of await Promise.all(Array.from({ length: 6 }, () => client.fetch())))
    assert.equal(text, `start${'x'.repeat(60000)}`);
});

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    for (const streams of [false, true]) {
      test(`a heartbeat that outlives the end of a ${streams ? 'stream' : 'whole body'} raises nothing`, async () => {
        const told = [];
        const handler = async (_req, res) => {
          res.setHeader('Content-Type', 'text/html');
          if (streams) await new Promise((done) => res.write('', done));
          res.end(Buffer.concat([PAGE, PAGE]));
          for (await nextTurn(); !res.writableFinished && told.length < 1000; await nextTurn()) {
            assert.equal(
              res.write('.', (error) => told.push(error.code)),
              false,
            );
          }
        };
        const reply = await exchange([deflate(), handler], { protocol });
        assert.deepEqual([reply.complete, reply.body.length], [true, 2 * PAGE.length]);
        assert.deepEqual([...new Set(told)], ['ERR_STREAM_WRITE_AFTER_END']);
      });
    }

    for (const size of [SMALL.length, 40_000, 3 * MIB]) {
      for (const [how, headers, before] of [
        ['private', { 'Cache-Control': 'private' }],
        ['shared', {}],
        ['streamed', {}, (res) => res.flushHeaders()],
      ]) {
        test(`eight users of one ${size}-byte buffer in one tick, ${how}, get their own pages`, async (t) => {
          const scratch = Buffer.alloc(size);
          const waiting = [];
          const gather = (req, res) => {
            if (waiting.push([req.url.slice(1), res]) < 8) return;
            for (const [user, each] of waiting) {
              each.writeHead(200, { ...HTML, ...headers });
              before?.(each);
              each.end(scratch.fill(user));
            }
          };
          const server = await serve(t, chain(deflate(), gather), protocol);
          const fetchOwn = async (user) =>
            assert.ok((await server.fetch(`/${user}`)).body.equals(Buffer.alloc(size, user)));
          await Promise.all([...'abcdefgh'].map(fetchOwn));
        });
      }
    }

    test('middleware below hears of a head in its tick, though the end comes late', async () => {
      const heard = deferred();
      const listens = (_req, res, next) => {
        const { writeHead } = res;
        res.writeHead = (...args) => heard.resolve() ?? writeHead.apply(res, args);
        next();
      };
      const handler = async (_req, res) => {
        res.writeHead(200, HTML);
        await heard.promise;
        res.end(BODY);
      };
      const reply = await exchange([listens, deflate(), handler], { protocol });
      assert.deepEqual([reply.coding, reply.body.equals(BODY)], ['gzip', true]);
    });
  });
}

for (const name of ['write', 'end']) {
  test(`a buffer that is given to ${name} behind a long queue may be reused once end returns`, async () => {
    const [first, last] = [Buffer.alloc(4 * MIB, PAGE), noise(MIB / 2)];
    const handler = (_req, res) => {
      const reused = Buffer.from(last);
      res.writeHead(200, HTML).flushHeaders();
      res.write(first);
      res[name](reused);
      res.end();
      reused.fill(0);
    };
    assert.ok((await exchange([deflate(), handler])).body.equals(Buffer.concat([first, last])));
  });
}

test('server.close() waits for a body that is being compressed', async (t) => {
  const body = Buffer.alloc(3_000_000, PAGE);
  const handler = (req, res) => {
    sends(body)(req, res);
    req.socket.server.close();
  };
  const reply = await (await serve(t, chain(deflate(), handler))).fetch();
  assert.deepEqual([reply.coding, reply.complete, reply.body.equals(body)], ['gzip', true, true]);
});
