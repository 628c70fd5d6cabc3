import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { connect } from 'node:net';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import zlib from 'node:zlib';
import deflate, { inflateRequest } from 'mod-deflate';
import { flipped, GZIP, MIB, noise, PAGE, SMALL, zerosInGzip } from '../support/bodies.mjs';
import {
  CODINGS,
  chain,
  decode,
  deferred,
  encode,
  event,
  exchange,
  hasZstd,
  PROTOCOLS,
  post,
  sends,
  serve,
} from '../support/net.mjs';
import { dial } from '../support/wire.mjs';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const collect = (listen) =>
  new Promise((resolve, reject) => {
    const chunks = [];
    listen(chunks, () => resolve(Buffer.concat(chunks)), reject);
  });

/** Each resolves to the body. The last two have no error listener. */
const READERS = {
  'for await': buffer,
  'readable events': (req) =>
    collect((chunks, done, fail) => {
      req.on('end', done).on('error', fail);
      req.on('readable', () => {
        for (let chunk = req.read(); chunk; chunk = req.read()) chunks.push(chunk);
      });
    }),
  'data events': (req) => collect((chunks, done) => req.on('data', (c) => chunks.push(c)).on('end', done)),
  'a pipe to a slow writer': (req) =>
    collect((chunks, done) =>
      req
        .pipe(new Writable({ write: (c, _e, next) => setImmediate(next, !chunks.push(c)) }))
        .on('finish', done),
    ),
};

const answers =
  (read = buffer) =>
  (req, res, next) =>
    read(req).then((body) => res.end(digest(body)), next);
const later = (_req, _res, next) => setImmediate(next);
/** Waits until the request has arrived, or filled its buffer. */
async function whenBuffered(req, _res, next) {
  const isFull = () =>
    req.complete ||
    req.stream?.readableLength > 0 ||
    req.readableLength > 16384 ||
    req.socket.bytesRead > 16384;
  while (!isFull()) await nextTurn();
  next();
}

const withHeaderFields = (gzip) => {
  const head = Buffer.concat([gzip.subarray(0, 10), Buffer.from('\x04\0ab\0\0name\0comment\0', 'latin1')]);
  head[3] = 0b11110;
  const crc = Buffer.alloc(2);
  crc.writeUInt16LE(zlib.crc32(head) & 0xffff);
  return Buffer.concat([head, crc, gzip.subarray(10)]);
};
const inTwo = (coding, between = '') =>
  Buffer.concat([
    encode(coding, SMALL),
    Buffer.from(between, 'hex'),
    encode(coding, PAGE.subarray(SMALL.length)),
  ]);

const GOOD = [
  ...CODINGS.map((coding) => [coding, coding, encode(coding, PAGE)]),
  ['x-gzip in capitals', 'X-GZIP', GZIP],
  ['raw deflate', 'Deflate', zlib.deflateRawSync(PAGE)],
  ['two codings', 'gzip , identity, BR', encode('br', GZIP)],
  ['two gzip members', 'gzip', inTwo('gzip')],
  ...['gzip', 'deflate', 'br'].flatMap((coding) =>
    [1, MIB].map((zeros) => [
      `${coding} and ${zeros} zeros`,
      coding,
      Buffer.concat([encode(coding, PAGE), Buffer.alloc(zeros)]),
    ]),
  ),
  ['optional header fields', 'gzip', withHeaderFields(GZIP)],
  ...(hasZstd ? [['zstd frames around a skippable one', 'zstd', inTwo('zstd', '532a4d1802000000abcd')]] : []),
];

const BAD = [
  ['a bad checksum', 'gzip', flipped(GZIP, GZIP.length - 6), 'CORRUPT', /checksum/],
  ['plain bytes', 'gzip', PAGE, 'CORRUPT', /no gzip header/],
  ['junk after zeros', 'gzip', Buffer.concat([GZIP, Buffer.alloc(4), GZIP]), 'CORRUPT', /junk/],
  ['junk after many zeros', 'gzip', Buffer.concat([GZIP, Buffer.alloc(MIB), SMALL]), 'CORRUPT', /junk/],
  ['a truncated inner coding', 'gzip, br', encode('br', GZIP.subarray(0, -1)), 'TRUNCATED', /gzip/],
  ['a missing inner coding', 'br, gzip', encode('gzip', ''), 'TRUNCATED', /br/],
  ...CODINGS.flatMap((coding) => [
    [`truncated ${coding}`, coding, encode(coding, PAGE).subarray(0, -1), 'TRUNCATED', /truncated/],
    [
      `junk after ${coding}`,
      coding,
      Buffer.concat([encode(coding, PAGE), SMALL]),
      'CORRUPT',
      /junk|not a zstd/,
    ],
  ]),
];

for (const protocol of PROTOCOLS) {
  describe(protocol, () => {
    const start = (t, ...steps) => serve(t, chain(...steps), protocol);

    for (const [name, coding, body] of GOOD) {
      test(`takes ${name}`, async (t) => {
        const server = await start(t, inflateRequest(), answers());
        assert.equal((await server.fetch('/', post(coding, body))).text, digest(PAGE));
        const { input, output } = (await server.locals()).inflate;
        assert.deepEqual([input, output], [body.length, PAGE.length]);
      });
    }

    for (const [name, coding, body, code, message] of BAD) {
      test(`refuses ${name}`, async (t) => {
        const failed = deferred();
        const read = (req) => buffer(req.on('error', failed.resolve).on('end', assert.fail));
        const server = await start(t, inflateRequest(), answers(read));
        const reply = await server.fetch('/', post(coding, body));
        assert.deepEqual([reply.status, reply.text], [400, `MOD_DEFLATE_${code}`]);
        assert.match((await failed.promise).message, message);
      });
    }

    for (const [reader, read] of Object.entries(READERS)) {
      for (const [order, steps] of Object.entries({
        alone: () => [inflateRequest()],
        'before asynchronous middleware': () => [inflateRequest(), later, later],
        'after the body has arrived': () => [whenBuffered, inflateRequest(), later],
        twice: () => [inflateRequest(), later, inflateRequest()],
      })) {
        test(`${reader}, mounted ${order}`, async (t) => {
          const server = await start(t, ...steps(), answers(read));
          for (const body of [SMALL, noise(2 * MIB), SMALL]) {
            const gzip = encode('gzip', body);
            assert.equal((await server.fetch('/', post('gzip', gzip))).text, digest(body));
            assert.equal((await server.fetch('/', post('gzip', gzip.subarray(0, -9)))).status, 400);
            assert.equal((await server.fetch('/', post('gzip', flipped(gzip, 0)))).status, 400);
          }
        });
      }
    }

    test('the headers describe the plain body', async (t) => {
      let seen;
      const server = await start(t, inflateRequest(), (req, res, next) => {
        seen = req;
        answers()(req, res, next);
      });
      const headers = { 'content-length': GZIP.length, 'content-digest': 'sha-256=:AA==:' };
      await server.fetch('/', post('x-gzip', GZIP, headers));
      assert.deepEqual(
        Object.keys(seen.headers).filter((name) => name.startsWith('content-')),
        [],
      );
      assert.doesNotMatch(seen.rawHeaders.join(), /content-/i);
      assert.equal(seen.headers['transfer-encoding'], 'chunked');
      const notes = { encoding: 'gzip', input: GZIP.length, output: PAGE.length };
      assert.deepEqual((await server.locals()).inflate, notes);
    });

    for (const [coding, body] of [
      [undefined, SMALL],
      ['Identity', SMALL],
      ['gzip', ''],
      ['unknown', ''],
    ]) {
      test(`${body.length} bytes as ${coding} pass as they are`, async (t) => {
        const server = await start(t, inflateRequest(), async (req, res) => {
          const { 'content-encoding': label, 'content-length': length } = req.headers;
          res.end(`${label} ${length} ${await buffer(req)}`);
        });
        const reply = await server.fetch('/', post(coding, body, { 'content-length': body.length }));
        assert.equal(reply.text, `${body.length > 0 ? coding : undefined} ${body.length} ${body}`);
        assert.equal(await server.locals(), undefined);
      });
    }

    test('an empty body of unknown length is empty', async (t) => {
      const server = await start(t, inflateRequest(), answers());
      const { request, response } = server.start('/', post('gzip'));
      request.flushHeaders?.();
      request.end();
      assert.equal((await (await response).finish()).text, digest(''));
    });

    for (const coding of ['compress', 'gzip, gzip, gzip', 'gzip, rot13', ...(hasZstd ? [] : ['zstd'])]) {
      test(`${coding} is 415`, async (t) => {
        const reply = await (await start(t, inflateRequest(), assert.fail)).fetch('/', post(coding, GZIP));
        assert.deepEqual([reply.status, reply.text], [415, 'MOD_DEFLATE_UNSUPPORTED']);
        assert.equal(reply.headers['accept-encoding'], CODINGS.join(', '));
      });
    }

    const emptyMembers = Buffer.concat(Array(400_000).fill(encode('gzip', '')));
    for (const [name, options, coding, body, outcome] of [
      ['exactly the limit', [{ limit: PAGE.length }], 'gzip', GZIP, 200],
      ['a byte over the limit', [{ limit: PAGE.length - 1 }], 'gzip', GZIP, 'TOO_LARGE'],
      ['the default limit', [{ ratioLimit: Infinity }], 'gzip', zerosInGzip(101), 'TOO_LARGE'],
      ['1 MiB of zeros', [{}], 'gzip', zerosInGzip(1), 200],
      ['a burst of three', [{}], 'gzip', zerosInGzip(3), 200],
      ['a burst of four', [{}], 'gzip', zerosInGzip(4), 'RATIO'],
      ['a raised burst', [{ ratioBurst: 4 }], 'gzip', zerosInGzip(4), 200],
      ['a raised ratio', [{ ratioLimit: 1100 }], 'gzip', zerosInGzip(8), 200],
      ['a brotli bomb', [{}], 'br', encode('br', Buffer.alloc(8 * MIB)), 'RATIO'],
      ['a bomb between two codings', [{}], 'gzip, gzip', encode('gzip', emptyMembers), 'RATIO'],
      ['a limit raised by a route', [{ limit: 10 }, { limit: '1mb' }], 'gzip', GZIP, 200],
      ['a limit that a route does not name', [{ limit: 10 }, { ratioBurst: 9 }], 'gzip', GZIP, 'TOO_LARGE'],
    ]) {
      test(name, async (t) => {
        const server = await start(t, ...options.map(inflateRequest), answers());
        const reply = await server.fetch('/', post(coding, body));
        if (outcome === 200) assert.equal(reply.status, 200);
        else assert.deepEqual([reply.status, reply.text], [413, `MOD_DEFLATE_${outcome}`]);
      });
    }

    test('a 10 GB bomb stops at once, and a client that sends it all gets 413', async (t) => {
      const server = await start(t, inflateRequest(), answers(READERS['a pipe to a slow writer']));
      const { request, response } = server.start('/', post('gzip'));
      const sent = event(request, 'finish');
      request.end(zerosInGzip(10_240));
      await sent;
      assert.equal((await (await response).finish()).status, 413);
      assert.ok((await server.locals()).inflate.output <= 4 * MIB);
    });

    test('an error listener that was there before us does not count as the reader', async (t) => {
      const logs = (req, _res, next) => req.on('error', () => {}) && next();
      const server = await start(t, logs, inflateRequest(), answers(READERS['data events']));
      assert.equal((await server.fetch('/', post('gzip', SMALL))).status, 400);
    });

    test('a DELETE with a length is inflated before its handler, within 1 MiB', async (t) => {
      const ask = async (steps, body) => {
        const headers = { 'content-length': body.length };
        const server = await start(t, ...steps, (req, res) => res.end(req.headers['content-length']));
        return (await server.fetch('/', { ...post('gzip', body, headers), method: 'DELETE' })).text;
      };
      for (const before of [later, whenBuffered]) {
        assert.equal(await ask([before, inflateRequest()], encode('gzip', noise(MIB))), `${MIB}`);
      }
      for (const [steps, body, code] of [
        [[inflateRequest()], encode('gzip', noise(MIB + 1)), 'TOO_LARGE'],
        [[inflateRequest({ limit: 100 })], GZIP, 'TOO_LARGE'],
        [[inflateRequest(), inflateRequest({ limit: 100 })], GZIP, 'TOO_LARGE'],
        [[inflateRequest()], GZIP.subarray(0, -1), 'TRUNCATED'],
      ]) {
        assert.equal(await ask(steps, body), `MOD_DEFLATE_${code}`);
      }
    });

    test('such a request keeps its body for the handler, behind middleware that counts bytes', async (t) => {
      for (const name of ['data', 'readable']) {
        const counts = (req, _res, next) => {
          req.on(name, () => {
            while (name === 'readable' && req.read());
          });
          next();
        };
        const reads = (req, res) => req.on('data', (chunk) => res.write(chunk)).on('end', () => res.end());
        const server = await start(t, counts, inflateRequest(), reads);
        const options = { ...post('gzip', GZIP, { 'content-length': GZIP.length }), method: 'DELETE' };
        assert.ok((await server.fetch('/', options)).body.equals(PAGE), name);
      }
    });

    test('such a request closes if nobody reads it, and reports a client that leaves', async (t) => {
      const [closed, failed, arrived] = [deferred(), deferred(), deferred()];
      const listener = (req, res) => {
        if (req.url === '/leaves') arrived.resolve();
        inflateRequest()(req, res, (error) => {
          if (error) return failed.resolve(error);
          closed.resolve(event(req, 'close'));
          res.end();
        });
      };
      const server = await serve(t, listener, protocol);
      const options = { ...post('gzip', GZIP, { 'content-length': GZIP.length }), method: 'DELETE' };
      await server.fetch('/', options);
      await closed.promise;
      const { request } = server.start('/leaves', options);
      request.write(GZIP.subarray(0, 1000));
      await arrived.promise;
      request.destroy(new Error('gone'));
      assert.equal((await failed.promise).code, 'ECONNRESET');
    });

    test('a part of a coded body passes untouched', async (t) => {
      const server = await start(t, inflateRequest(), answers());
      const part = post('gzip', GZIP.subarray(0, 100), { 'content-range': `bytes 0-99/${GZIP.length}` });
      assert.equal((await server.fetch('/', part)).text, digest(part.body));
    });

    test('a handler that answers first still reads it all', async (t) => {
      const read = deferred();
      const server = await start(t, inflateRequest(), (req, res) => {
        read.resolve(Promise.all([buffer(req), event(req, 'close')]));
        res.end();
      });
      await server.fetch('/', post('gzip', GZIP));
      assert.ok((await read.promise)[0].equals(PAGE));
    });

    for (const [reader, read] of Object.entries(READERS)) {
      test(`${reader}, begun after a wait and just before the answer, gets the whole upload`, async (t) => {
        for (const body of [SMALL, PAGE, noise(MIB)]) {
          const got = deferred();
          const server = await start(t, inflateRequest(), whenBuffered, (req, res) => {
            got.resolve(read(req));
            res.end();
          });
          await server.fetch('/', post('gzip', encode('gzip', body)));
          assert.ok((await got.promise).equals(body));
        }
      });
    }

    test('a next that takes no error is not called twice', async (t) => {
      const handler = t.mock.fn((req) => req.resume());
      const server = await serve(t, (req, res) => inflateRequest()(req, res, () => handler(req)), protocol);
      const reply = await server.fetch('/', post('gzip', SMALL));
      assert.deepEqual([reply.status, handler.mock.callCount()], [400, 1]);
      assert.match(reply.text, /no gzip header/);
    });

    test('a reader that waits stops the upload and the decoder', async (t) => {
      const arrived = deferred();
      const server = await start(t, inflateRequest(), (req, res) => arrived.resolve({ req, res }));
      const body = noise(24 * MIB);
      const { request, response } = server.start('/', post('gzip'));
      request.end(zlib.gzipSync(body, { level: 0 }));
      const { req, res } = await arrived.promise;
      await event(req, 'readable');
      // Each thread job gives an unchecked decoder time to run.
      for (let n = 0; n < 100; n += 1) await new Promise((done) => zlib.gzip(SMALL, done));
      assert.ok(res.locals.inflate.output < MIB);
      assert.ok((req.stream?.session.socket ?? req.socket).bytesRead < 2 * MIB);
      res.end(digest(await buffer(req)));
      assert.equal((await (await response).finish()).text, digest(body));
    });

    test('a request that is only resumed is inflated, and one whose reader has left is not', async (t) => {
      const handler = (req, res) => {
        if (req.url === '/left') req.once('data', () => {});
        req.resume().on('end', () => res.end(`${res.locals.inflate.output}`));
      };
      const server = await serve(t, chain(inflateRequest(), handler), protocol);
      const upload = post('gzip', encode('gzip', noise(4 * MIB)));
      assert.ok(Number((await server.fetch('/left', upload)).text) < MIB / 2);
      assert.equal(Number((await server.fetch('/', upload)).text), 4 * MIB);
    });

    test('a body that nobody reads is not inflated, and the connection goes on', async (t) => {
      for (const before of [later, whenBuffered]) {
        const server = await start(t, before, inflateRequest(), (_req, res) => res.end('ignored'));
        for (const body of [SMALL, noise(2 * MIB), GZIP]) {
          const { request, response } = server.start('/', post('gzip'));
          const closed = event(request.end(body), 'close');
          assert.equal((await (await response).finish()).text, 'ignored');
          await closed;
          assert.equal((await server.locals()).inflate.output, 0);
        }
      }
    });

    for (const [name, part] of [
      ['midway', GZIP.subarray(0, 5000)],
      ['after a whole member', encode('gzip', SMALL)],
    ]) {
      for (const listens of [true, false]) {
        test(`an upload aborted ${name}, ${listens ? 'with an' : 'with no'} error listener`, async (t) => {
          const gunzip = t.mock.method(zlib, 'createGunzip');
          const reading = deferred();
          const failed = deferred();
          const closes = t.mock.fn();
          const server = await start(t, inflateRequest(), (req) => {
            req.on('close', closes);
            if (listens) req.on('error', failed.resolve);
            req.on('end', assert.fail).on('data', () => reading.resolve(req));
          });
          const { request, abort } = server.start('/', post('gzip'));
          request.write(part);
          const req = await reading.promise;
          // A graceful HTTP/2 close would end the body first.
          if (protocol === 'HTTP/2') request.destroy(new Error('gone'));
          else abort();
          await event(req, 'close');
          if (listens) assert.equal((await failed.promise).code, 'ECONNRESET');
          assert.equal(gunzip.mock.calls[0].result.destroyed, true);
          await server.lastResponse();
          await nextTurn();
          assert.equal(closes.mock.callCount(), 1);
        });
      }
    }
  });
}

describe('a client on a raw socket', () => {
  function upload({ port }, coding, body) {
    const socket = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    socket.write(
      `POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n`,
    );
    return socket;
  }

  for (const [coding, status] of [
    ['gzip', 413],
    ['lzma', 415],
  ]) {
    test(`that sends it all before it reads gets ${status}, and the socket closes`, async (t) => {
      const server = await serve(t, chain(inflateRequest(), answers()));
      const body = zerosInGzip(20_000);
      const socket = upload(server, coding, body);
      await new Promise((done, fail) =>
        socket.on('error', fail).write(body, (error) => (error ? fail(error) : done())),
      );
      const { socket: theirs } = (await server.lastResponse()).req;
      if (!theirs.closed) await event(theirs, 'close');
      assert.match(String(await buffer(socket.end())), new RegExp(`^HTTP/1.1 ${status}`));
    });
  }

  for (const reader of ['for await', 'data events']) {
    test(`that leaves after a whole upload has it read by ${reader}`, async (t) => {
      const read = deferred();
      const server = await serve(
        t,
        chain(inflateRequest(), (req) => read.resolve(READERS[reader](req))),
      );
      upload(server, 'gzip', GZIP).end(GZIP).resume();
      assert.ok((await read.promise).equals(PAGE));
    });
  }

  for (const coding of CODINGS) {
    test(`that closes its side after a whole ${coding} upload gets the answer`, async (t) => {
      const server = await serve(t, chain(inflateRequest(), answers()));
      for (const [body, expected] of [
        [encode(coding, SMALL), digest(SMALL)],
        [encode(coding, PAGE), digest(PAGE)],
        [encode(coding, noise(MIB)), digest(noise(MIB))],
        [encode(coding, PAGE).subarray(0, -1), 'MOD_DEFLATE_TRUNCATED'],
      ]) {
        assert.ok(String(await buffer(upload(server, coding, body).end(body))).endsWith(expected));
      }
    });
  }

  test('that closes its side after two pipelined uploads gets both answers, and then the close', async (t) => {
    const echo = async (req, res) => sends(await buffer(req))(req, res);
    const client = dial(await serve(t, chain(deflate(), inflateRequest(), echo)));
    const body = encode('gzip', SMALL);
    const head = `POST / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length}\r\n\r\n`;
    client.socket.end(Buffer.concat([Buffer.from(head), body, Buffer.from(head), body]));
    assert.deepEqual(
      (await client.closed).map(({ coding, raw }) => decode(coding, raw)),
      [SMALL, SMALL],
    );
  });

  for (const [arrived, part] of Object.entries({ partly: 1000, wholly: Infinity })) {
    test(`whose upload has ${arrived} arrived and is refused unread has its request closed`, async (t) => {
      const closed = deferred();
      const whenStarted = async (req, _res, next) => {
        while (req.readableLength === 0) await nextTurn();
        next();
      };
      const refuses = (req, res) => {
        closed.resolve(event(req, 'close'));
        res.writeHead(403).end();
      };
      const client = dial(await serve(t, chain(whenStarted, inflateRequest(), refuses)));
      client.socket.write(
        `POST / HTTP/1.1\r\nHost: a\r\nContent-Encoding: gzip\r\nContent-Length: ${GZIP.length}\r\n\r\n`,
      );
      client.socket.write(GZIP.subarray(0, part));
      assert.equal((await client.until(1))[0].status, 403);
      client.socket.write(GZIP.subarray(part));
      await closed.promise;
    });
  }

  test('that leaves is reported to a reader that has stopped', async (t) => {
    const failed = deferred();
    const server = await serve(
      t,
      chain(inflateRequest(), (req) => req.on('error', failed.resolve).once('data', () => req.pause())),
    );
    upload(server, 'gzip', GZIP).end(GZIP).resume();
    assert.equal((await failed.promise).code, 'ECONNRESET');
  });
});

test('bad options throw', () => {
  assert.throws(() => inflateRequest({ limit: 'lots' }), /limit must be a number of bytes.*'lots'/);
  assert.throws(() => inflateRequest({ ratioLimit: 0 }), /ratioLimit must be a number of 1 or more, not 0/);
  assert.throws(() => inflateRequest({ ratioBurst: -1 }), /ratioBurst must be an integer/);
  assert.throws(() => inflateRequest({ level: 1 }), /unknown option level/);
});

test('the error for a ratio names its option', async () => {
  const showMessage = (req, res) => req.on('error', ({ message }) => res.end(message)).resume();
  const { text } = await exchange([inflateRequest(), showMessage], post('gzip', zerosInGzip(6)));
  assert.match(text, /ratio limit of 200 to 1 \(the option ratioLimit\)/);
});
