// Small hooks of the kinds that middleware mounted before ours installs. test:stacks runs the real packages.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import session from 'express-session';
import { inflateResponse } from 'mod-deflate';
import dropIn from 'mod-deflate/compression';
import { IMAGE, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { chain, deferred, encode, event, exchange, HTML, PROTOCOLS, sends, serve } from '../support/net.mjs';

const ENTRIES = { 'mod-deflate': deflate, 'the drop-in': dropIn };

/** A handler whose head is implied by its first write. */
const pipes = (body, type) => async (_req, res) => {
  res.setHeader('Content-Type', type);
  for (const piece of slices(body, 65536)) await nextTurn(res.write(piece));
  res.end();
};
const PAGES = {
  small: [SMALL, sends(SMALL)],
  large: [PAGE, sends(PAGE)],
  piped: [PAGE, pipes(PAGE, 'text/html')],
};
/** Its output fills any buffer, and it takes several batches. */
const LONG_PAGE = Buffer.from(noise(400_000).toString('hex'));
const IMAGES = {
  'whole image': [IMAGE, sends(IMAGE, { 'Content-Type': 'image/png' })],
  'piped image': [IMAGE, pipes(IMAGE, 'image/png')],
};

const hook = (install) => (_req, res, next) => {
  install(res, { writeHead: res.writeHead, write: res.write, end: res.end });
  next();
};

const seesWrites = hook((res, saved) => {
  res.write = (...args) => saved.write.apply(res, args);
});

const SELF_REMOVING = {
  'removes all of its methods at the head': hook((res, saved) => {
    res.writeHead = (...args) => Object.assign(res, saved).writeHead(...args);
    for (const name of ['write', 'end']) res[name] = (chunk) => res.writeHead(res.statusCode)[name](chunk);
  }),
  'removes its write at the second call': hook((res, saved) => {
    let calls = 0;
    res.write = (...args) => {
      if (++calls === 2) res.write = saved.write;
      return saved.write.apply(res, args);
    };
  }),
  'takes the head, and sends the body a turn later': hook((res, saved) => {
    const body = new PassThrough();
    let hasHead = false;
    res.writeHead = async () => {
      hasHead = true;
      res.writeHead = saved.writeHead;
      await nextTurn();
      body.on('data', (chunk) => saved.write.call(res, chunk)).on('end', () => saved.end.call(res));
    };
    for (const name of ['write', 'end']) {
      res[name] = (chunk) => {
        if (!hasHead) res.writeHead(res.statusCode);
        body[name](chunk);
        return true;
      };
    }
  }),
};

/** Holds `end` until the test emits `release`, and then calls `send`. */
const postpones = (send) =>
  hook((res, saved) => {
    res.end = (chunk) => {
      res.once('release', () => send(res, saved, chunk));
      setImmediate(() => res.emit('postponed'));
      return res;
    };
  });
const asGiven = (res, saved, chunk) => saved.end.call(res, chunk);

/** The reply, or one that is incomplete. `whilePostponed` runs between our end and that of the middleware. */
async function fetchPostponed(t, steps, protocol, whilePostponed = () => {}) {
  const releases = (_req, res, next) => {
    res.on('error', () => {}).once('postponed', () => whilePostponed(res) ?? res.emit('release'));
    next();
  };
  return (await serve(t, chain(releases, ...steps), protocol)).fetch().catch(() => ({ complete: false }));
}

for (const protocol of PROTOCOLS) {
  for (const [entry, compress] of Object.entries(ENTRIES)) {
    describe(`${entry} on ${protocol}, above a hook that`, () => {
      for (const [kind, below] of Object.entries(SELF_REMOVING)) {
        test(kind, async () => {
          for (const [name, [body, handler]] of Object.entries({ ...PAGES, ...IMAGES })) {
            const reply = await exchange([below, compress(), handler], { protocol });
            assert.deepEqual([reply.coding, reply.body.equals(body)], [PAGES[name] && 'gzip', true], name);
          }
        });
      }

      test('emits drain from within its write', async () => {
        const drains = hook((res, saved) => {
          res.write = (...args) => {
            saved.write.apply(res, args);
            return res.emit('drain') || true;
          };
        });
        const pieces = [...slices(LONG_PAGE, 200_000)];
        const handler = (_req, res) => {
          const writeNext = () =>
            pieces.length > 1 ? res.once('drain', writeNext).write(pieces.shift()) : res.end(pieces[0]);
          res.setHeader('Content-Type', 'text/html');
          writeNext();
        };
        const reply = await exchange([drains, compress(), handler], { protocol });
        assert.ok(reply.complete && reply.body.equals(LONG_PAGE));
      });

      test('pipes the body to a proxy of the response, while the handler waits for drain', async () => {
        const pipesLater = hook(async (res, saved) => {
          const proxy = new Proxy(res, {
            get: (...args) =>
              Object.hasOwn(saved, args[1]) ? saved[args[1]].bind(res) : Reflect.get(...args),
          });
          const body = new PassThrough();
          saved.on = res.on;
          for (const name of ['write', 'end', 'on']) res[name] = body[name].bind(body);
          while (!body.writableNeedDrain) await nextTurn();
          body.pipe(proxy);
        });
        const handler = (_req, res) => res.writeHead(200, HTML).write(LONG_PAGE, () => res.end());
        const reply = await exchange([pipesLater, compress(), handler], { protocol });
        assert.ok(reply.complete && reply.body.equals(LONG_PAGE));
      });

      test('parses the chunk of end', async () => {
        const parses = hook((res, saved) => {
          res.end = (chunk) => saved.end.call(res, chunk && JSON.stringify(JSON.parse(chunk)));
        });
        for (const json of [SMALL, PAGE].map((body) => JSON.stringify(String(body)))) {
          const reply = await exchange([parses, compress(), sends(json)], { protocol });
          assert.deepEqual([reply.coding, reply.text], ['gzip', json]);
        }
      });

      /** Sends each page through `below`. `check` gets each reply. */
      async function assertDelivers(below, check) {
        for (const [name, [body, handler]] of Object.entries(PAGES)) {
          const reply = await exchange([below, compress(), handler], { protocol });
          assert.ok(reply.complete && reply.body.equals(body), name);
          assert.equal(reply.headers['content-length'], name === 'piped' ? undefined : `${reply.raw.length}`);
          check?.(reply);
        }
      }

      test('sets a header in its end, for a whole body', async () => {
        const stamps = hook((res, saved) => {
          res.end = (chunk) => saved.end.call(chunk ? res.setHeader('X-Length', chunk.length) : res, chunk);
        });
        await assertDelivers(stamps, ({ headers }) => {
          // The drop-in gives `end` no chunk.
          if (compress === deflate) assert.equal(headers['x-length'], headers['content-length']);
        });
      });

      test('postpones end with a copy of its chunk', async () => {
        const copies = hook((res, saved) => {
          res.end = (chunk) => setImmediate(asGiven, res, saved, chunk && Buffer.from(chunk));
        });
        await assertDelivers(copies);
      });

      test('postpones end, while the handler writes the last bytes of the output again', async (t) => {
        for (const [name, [body, handler]] of Object.entries(PAGES)) {
          // A gzip stream of under 16 MB ends in a zero.
          for (const late of [Buffer.from([0]), '\0']) {
            for (const method of ['write', 'end']) {
              const told = deferred();
              const steps = [postpones(asGiven), compress(), handler];
              const reply = await fetchPostponed(
                t,
                steps,
                protocol,
                (res) => void res[method](late, told.resolve),
              );
              // On HTTP/2, Node too resets the stream for a write after the end.
              if (protocol === 'HTTP/2' && !reply.complete) continue;
              assert.deepEqual([reply.complete, reply.body.equals(body)], [true, true], `${name} ${method}`);
              if (protocol === 'HTTP/1.1')
                assert.equal((await told.promise).code, 'ERR_STREAM_WRITE_AFTER_END');
            }
          }
        }
      });

      test('postpones end, with a hook above that would edit our output', async (t) => {
        const shouts = hook((res, saved) => {
          res.write = (chunk) => saved.write.call(res, String(chunk).toUpperCase());
        });
        const reply = await fetchPostponed(
          t,
          [postpones(asGiven), compress(), shouts, sends(PAGE)],
          protocol,
        );
        assert.ok(reply.body.equals(PAGE));
      });

      test('is express-session: the body is complete only once the session is saved', async (t) => {
        for (const [name, [body, handler]] of Object.entries(PAGES)) {
          for (const others of [[], [seesWrites]]) {
            const saving = deferred();
            const store = new session.MemoryStore();
            store.set = (_id, _session, done) => saving.resolve(done);
            const sessions = session({ secret: 'test', resave: false, saveUninitialized: true, store });
            const route = chain(...others, sessions, compress(), handler);
            const server = await serve(
              t,
              (req, res) => (req.url === '/' ? route(req, res) : res.end()),
              protocol,
            );
            let isComplete = false;
            const reply = server.fetch().finally(() => (isComplete = true));
            const save = await saving.promise;
            for (let trips = 0; trips < 3; trips += 1) await server.fetch('/other');
            assert.equal(isComplete, false, name);
            save();
            assert.deepEqual([(await reply).coding, (await reply).body.equals(body)], ['gzip', true], name);
          }
        }
      });

      for (const [how, replay] of Object.entries({
        'res.end': (res, _saved, copy) => res.end(copy),
        'res.write and res.end': (res, _saved, copy) => void res.write(copy) ?? res.end(),
        'res.write and its saved end': (res, saved, copy) => void res.write(copy) ?? saved.end.call(res),
      })) {
        test(`sends a copy of our output later through ${how}: no other bytes complete it`, async (t) => {
          const copies = hook((res, saved) => {
            const chunks = [];
            let isReplaying = false;
            res.write = (chunk) => (isReplaying ? saved.write.call(res, chunk) : chunks.push(chunk) > 0);
            res.end = (chunk) => {
              if (isReplaying) return saved.end.call(res, chunk);
              setImmediate(() => {
                isReplaying = true;
                replay(res, saved, Buffer.concat(chunk ? [...chunks, chunk] : chunks));
              });
            };
          });
          for (const name of ['large', 'piped']) {
            const reply = await fetchPostponed(t, [copies, compress(), PAGES[name][1]], protocol);
            // A whole body that comes back to `res.write` on HTTP/2 can be replaced by the original.
            const isReplaced =
              protocol === 'HTTP/2' && compress === deflate && name === 'large' && how !== 'res.end';
            assert.equal(reply.complete, isReplaced, name);
            if (isReplaced) assert.ok(reply.body.equals(PAGE));
          }
        });
      }
    });
  }

  describe(`inflateResponse() on ${protocol}`, () => {
    const upstream = sends(encode('gzip', PAGE), { 'Content-Encoding': 'gzip' });

    test('a late write does not follow the inflated body', async (t) => {
      const steps = [postpones(asGiven), inflateResponse(), upstream];
      const reply = await fetchPostponed(t, steps, protocol, (res) => void res.write(Buffer.from([0])));
      assert.equal(reply.complete && reply.body.equals(PAGE), protocol === 'HTTP/1.1');
    });

    test('below deflate(), a hook may send the compressed output back through res.end', {
      timeout: 20_000,
    }, async () => {
      const replays = hook((res, saved) => {
        let isDue = false;
        res.end = async (chunk) => {
          if (isDue) return saved.end.call(res, chunk);
          isDue = await nextTurn(true);
          res.end(chunk);
        };
      });
      const handler = sends(encode('gzip', SMALL), { 'Content-Encoding': 'gzip' });
      const reply = await exchange([replays, deflate(), inflateResponse(), handler], { protocol });
      assert.deepEqual([reply.complete, reply.coding, reply.body], [true, 'gzip', SMALL]);
    });

    test('middleware below may send its own version of the body later', async () => {
      const rewrites = hook((res, saved) => {
        const chunks = [];
        let isSending = false;
        res.write = (chunk) => (isSending ? saved.write.call(res, chunk) : chunks.push(chunk) > 0);
        res.end = async (chunk) => {
          if (isSending) return saved.end.call(res, chunk);
          isSending = await nextTurn(true);
          res.end(`${Buffer.concat(chunks)}!`);
        };
      });
      assert.equal((await exchange([rewrites, inflateResponse(), upstream], { protocol })).text, `${PAGE}!`);
    });
  });
}

for (const protocol of PROTOCOLS) {
  test(`${protocol}: the drop-in answers false to a write while the end is postponed, and completes`, async (t) => {
    for (const late of ['late', Buffer.from('late')]) {
      const results = [];
      const steps = [postpones(asGiven), dropIn(), sends(PAGE)];
      const reply = await fetchPostponed(t, steps, protocol, (res) => void results.push(res.write(late)));
      assert.deepEqual([results, reply.complete, reply.body.equals(PAGE)], [[false], true, true]);
    }
  });
}

test('HTTP/2: a late write that is as long as the output does not take its place', async (t) => {
  const writesLate = (res) => void res.write(Buffer.alloc(res.locals.deflate.output));
  const reply = await fetchPostponed(t, [postpones(asGiven), deflate(), sends(PAGE)], 'HTTP/2', writesLate);
  assert.ok(reply.complete && reply.body.equals(PAGE));
});

for (const [how, send, isComplete] of [
  ['all but the last byte', (_req, res) => res.writeHead(200, HTML).end(PAGE), false],
  ['all', sends(PAGE), true],
]) {
  test(`HTTP/2: such a write adds nothing once ${how} has gone out below express-session`, async (t) => {
    const store = new session.MemoryStore();
    const sessions = session({ secret: 'test', resave: false, saveUninitialized: true, store });
    const told = deferred();
    const handler = (req, res) => {
      store.set = (_id, _session, done) =>
        setImmediate(() => {
          res.write(Buffer.alloc(res.locals.deflate.output), told.resolve);
          done();
        });
      res.on('error', () => {});
      send(req, res);
    };
    const server = await serve(t, chain(sessions, deflate(), handler), 'HTTP/2');
    const reply = await server.fetch().catch(() => ({ complete: false }));
    assert.equal(reply.complete && reply.body.equals(PAGE), isComplete);
    assert.equal((await told.promise)?.code, 'ERR_STREAM_WRITE_AFTER_END');
  });
}

test('HTTP/2: output that went in place of a late write is not sent again', async (t) => {
  let sent = 0;
  const replays = hook((res, saved) => {
    const { stream } = res;
    const { write } = stream;
    stream.write = (chunk, ...rest) => {
      sent += chunk.length;
      return write.call(stream, chunk, ...rest);
    };
    let isDue = false;
    res.end = async (chunk) => {
      if (isDue) return saved.end.call(res, chunk);
      isDue = await nextTurn(true);
      res.write(Buffer.alloc(chunk.length));
      res.end(chunk);
      res.emit('replayed');
    };
  });
  const replayed = deferred();
  const handler = (req, res) =>
    sends(PAGE)(
      req,
      res.on('error', () => {}).on('replayed', () => replayed.resolve(res)),
    );
  const reply = (await serve(t, chain(replays, deflate(), handler), 'HTTP/2'))
    .fetch()
    .catch(() => ({ complete: false }));
  const { locals } = await replayed.promise;
  assert.equal(sent, locals.deflate.output);
  assert.equal((await reply).complete, false);
});

test('a connection on which a late chunk may have been our output is not used again', async (t) => {
  let closed;
  const writesLate = (res) => {
    closed = event(res.socket, 'close');
    res.write(Buffer.from([0]));
  };
  const reply = await fetchPostponed(t, [postpones(asGiven), deflate(), sends(PAGE)], 'HTTP/1.1', writesLate);
  await closed;
  assert.deepEqual([reply.headers.connection, reply.body.equals(PAGE)], ['close', true]);
});
