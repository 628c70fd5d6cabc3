// The parts of the response contract that a comparison with bare Node cannot show.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import net from 'node:net';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import { noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { gatherOne } from '../support/gather.mjs';
import {
  chain,
  deferred,
  ENCODERS,
  event,
  exchange,
  HTML,
  PROTOCOLS,
  sends,
  serve,
} from '../support/net.mjs';

/** Counts the calls of `end` that reach the layer below the middleware. */
function countEnds(_req, res, next) {
  const { end } = res;
  res.ends = 0;
  res.end = (...args) => {
    res.ends += 1;
    return end.apply(res, args);
  };
  next();
}

for (const protocol of PROTOCOLS) {
  for (const { coding, engine } of ENCODERS) {
    describe(`${protocol}, ${coding} by ${engine}`, () => {
      const middleware = () => deflate({ engine, encodings: [coding] });
      const request = { protocol, headers: { 'accept-encoding': coding } };
      const connect = (t) => gatherOne(t, [countEnds, middleware()], request);

      for (const [size, body] of Object.entries({
        small: SMALL,
        large: PAGE,
        huge: Buffer.concat(Array(6).fill(PAGE)),
      })) {
        test(`a ${size} whole body gets its exact length`, async () => {
          const reply = await exchange(
            [middleware(), sends(body, { 'Content-Length': body.length })],
            request,
          );
          assert.equal(reply.coding, coding);
          assert.equal(Number(reply.headers['content-length']), reply.raw.length);
          assert.ok(reply.body.equals(body));
          const [input, output] = [body.length, reply.raw.length];
          assert.deepEqual(reply.notes, {
            encoding: coding,
            input,
            output,
            ratio: Math.floor((output * 100) / input),
          });
        });
      }

      test('a stream gets no length', async () => {
        const handler = (_req, res) => {
          res.writeHead(200, { ...HTML, 'Content-Length': PAGE.length });
          Readable.from(slices(PAGE, 50_000)).pipe(res);
        };
        const reply = await exchange([middleware(), handler], request);
        assert.equal(reply.coding, coding);
        assert.equal(reply.headers['content-length'], undefined);
        assert.ok(reply.body.equals(PAGE));
        assert.deepEqual([reply.notes.input, reply.notes.output], [PAGE.length, reply.raw.length]);
      });

      test('after the client leaves, callbacks run once and in order, and end goes down once', async (t) => {
        const { res, response, abort } = await connect(t);
        const order = [];
        res.writeHead(200, HTML);
        for (let n = 0; n < 3; n += 1) res.write(noise(4_000_000, n), () => order.push(n));
        await response;
        abort();
        await event(res, 'close');
        const error = await new Promise((done) => res.write('late', done));
        res.end();
        assert.deepEqual(order, [0, 1, 2]);
        assert.match(error.code, /ERR_STREAM_DESTROYED|ERR_HTTP2_INVALID_STREAM/);
        assert.equal(res.ends, 1);
      });

      test('a client that leaves during a large end still gets the callback run', async (t) => {
        const { res } = await connect(t);
        const ended = new Promise((done) => res.writeHead(200, HTML).end(PAGE, done));
        res.destroy();
        await ended;
        assert.equal(res.ends, 1);
        assert.ok(res.writableEnded);
      });

      test('a source that fails midway cuts the connection', async (t) => {
        const { res, response } = await connect(t);
        const source = new Readable({ read() {} });
        const piped = pipeline(source, res.writeHead(200, HTML));
        source.push('the start');
        const reply = await response;
        await reply.until('the start');
        source.destroy(new Error('disk failed'));
        await assert.rejects(piped, /disk failed/);
        assert.equal((await reply.finish()).complete, false);
      });

      test('a stream that ends short of its declared length cuts the connection', async (t) => {
        t.mock.method(process, 'emitWarning', () => {});
        const { res, response } = await connect(t);
        res.writeHead(200, { ...HTML, 'Content-Length': 5000 }).write('the start');
        const reply = await response;
        await reply.until('the start');
        res.end();
        assert.equal((await reply.finish()).complete, false);
        assert.equal(res.locals.deflate.error.code, 'ERR_HTTP_CONTENT_LENGTH_MISMATCH');
      });
    });
  }

  describe(protocol, () => {
    test('what is written in one tick is a whole body', async () => {
      const writes = (tail) => (_req, res) => {
        res.writeHead(200, HTML).write('h');
        res.end(tail);
      };
      const tiny = await exchange([deflate(), writes('i')], { protocol });
      assert.deepEqual([tiny.coding, tiny.text, tiny.notes], [undefined, 'hi', { skipped: 'threshold' }]);
      const large = await exchange([deflate(), writes(SMALL)], { protocol });
      assert.deepEqual([large.coding, Number(large.headers['content-length'])], ['gzip', large.raw.length]);
    });

    const cookies = [
      ['Set-Cookie', 'a=1'],
      ['Content-Type', 'text/html'],
      ['set-cookie', 'b=2'],
    ];
    for (const [form, headers] of Object.entries({ pairs: cookies, 'a flat array': cookies.flat() })) {
      test(`writeHead with ${form} keeps both cookies, and the decision sees the type`, async () => {
        const reply = await exchange([deflate(), (_req, res) => res.writeHead(200, headers).end(SMALL)], {
          protocol,
        });
        assert.deepEqual([reply.coding, reply.headers['set-cookie']], ['gzip', ['a=1', 'b=2']]);
      });
    }

    test('early hints go out at once', async (t) => {
      const arrived = deferred();
      const server = await serve(
        t,
        chain(deflate(), (_req, res) => arrived.resolve(res)),
        protocol,
      );
      const { request, response } = server.start();
      request.end();
      const res = await arrived.promise;
      res.writeEarlyHints({ link: '</a.css>; rel=preload' });
      await once(request, protocol === 'HTTP/2' ? 'headers' : 'information');
      sends(SMALL)(res.req, res);
      assert.equal((await response).coding, 'gzip');
    });

    test('callbacks keep the async context of their own request', async (t) => {
      const storage = new AsyncLocalStorage();
      const seen = [];
      const noteContext = (_req, res, next) => {
        const { writeHead } = res;
        res.writeHead = (...args) => {
          seen.push(storage.getStore());
          return writeHead.apply(res, args);
        };
        storage.run(res.req.url, next);
      };
      const server = await serve(t, chain(noteContext, deflate({ cache: false }), sends(PAGE)), protocol);
      for (const path of ['/a', '/b', '/c']) await server.fetch(path);
      assert.deepEqual(seen, ['/a', '/b', '/c']);
    });
  });
}

test('HTTP/2 sends a head at once, as it does without the middleware', async (t) => {
  const server = await serve(
    t,
    chain(deflate(), (_req, res) => res.writeHead(200, HTML)),
    'HTTP/2',
  );
  assert.equal((await server.open()).coding, 'gzip');
});

test('a skipped whole body keeps the Content-Length that Node gives it', async () => {
  assert.equal((await exchange([deflate(), sends('hi')])).headers['content-length'], '2');
});

test('pipelined requests, the last in HTTP/1.0, are answered in order', async (t) => {
  const handler = (req, res) =>
    req.url === '/whole'
      ? sends(PAGE)(req, res)
      : Readable.from(slices(PAGE, 9000)).pipe(res.writeHead(200, HTML));
  const { port } = await serve(t, chain(deflate(), handler));
  const socket = net.connect(port, '127.0.0.1');
  const head = 'Host: localhost\r\nAccept-Encoding: gzip\r\n\r\n';
  socket.write(`GET /whole HTTP/1.1\r\n${head}GET /stream HTTP/1.0\r\n${head}`);
  const wire = Buffer.concat(await socket.toArray());
  const first = wire.indexOf('\r\n\r\n') + 4;
  const between = first + Number(/content-length: (\d+)/i.exec(wire.toString('latin1'))[1]);
  assert.ok(zlib.gunzipSync(wire.subarray(first, between)).equals(PAGE));
  assert.ok(zlib.gunzipSync(wire.subarray(wire.indexOf('\r\n\r\n', between) + 4)).equals(PAGE));
});

test('mounted after the headers went out, it changes nothing', async () => {
  const early = (_req, res, next) => {
    res.writeHead(200, HTML).write('early ');
    next();
  };
  const late = async (_req, res) => {
    res.flush();
    await nextTurn();
    res.end(SMALL);
  };
  const reply = await exchange([early, deflate(), late]);
  assert.deepEqual(
    [reply.coding, reply.text, reply.notes],
    [undefined, `early ${SMALL}`, { skipped: 'headers-sent' }],
  );
});

test('HTTP/2 has notes at finish even if the client left before the head', async (t) => {
  const arrived = deferred();
  const server = await serve(
    t,
    chain(deflate(), (_req, res) => arrived.resolve(res)),
    'HTTP/2',
  );
  const { abort } = server.start();
  const res = await arrived.promise;
  const notes = new Promise((resolve) => res.on('finish', () => resolve(res.locals.deflate)));
  abort();
  assert.deepEqual(await notes, { skipped: 'aborted' });
});
