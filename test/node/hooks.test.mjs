// Small hooks of the kinds that middleware mounted before ours installs. test:stacks runs the real packages.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import session from 'express-session';
import { inflateResponse } from 'mod-deflate';
import { IMAGE, noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate, dropIn } from '../support/deflate.mjs';
import {
  chain,
  deferred,
  encode,
  exchange,
  HTML,
  PROTOCOLS,
  sends,
  serve,
  streams,
} from '../support/net.mjs';
import { stopClocks } from '../support/timers.mjs';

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

      /** Sends each page through `below`. */
      async function assertDelivers(below) {
        for (const [name, [body, handler]] of Object.entries(PAGES)) {
          const reply = await exchange([below, compress(), handler], { protocol });
          assert.ok(reply.complete && reply.body.equals(body), name);
          const hasLength = name !== 'piped' && compress === deflate;
          assert.equal(reply.headers['content-length'], hasLength ? `${reply.raw.length}` : undefined);
        }
      }

      test("appends a cookie: the handler's array stays as it is", async () => {
        const appends = hook((res, saved) => {
          res.writeHead = (...args) => {
            res.appendHeader('Set-Cookie', 'id=1');
            return saved.writeHead.apply(res, args);
          };
        });
        const cookies = ['a=1'];
        for (const fields of [['Set-Cookie', cookies], { 'Set-Cookie': cookies }]) {
          const handler = (_req, res) => res.writeHead(200, fields).end();
          const { headers } = await exchange([appends, compress(), handler], { protocol });
          assert.deepEqual([headers['set-cookie'], cookies], [['a=1', 'id=1'], ['a=1']]);
        }
      });

      test('turns the chunk of end into a string', async () => {
        const stringifies = hook((res, saved) => {
          res.end = (chunk) => saved.end.call(res, chunk?.toString());
        });
        await assertDelivers(stringifies);
      });

      test('only sees the writes', () => assertDelivers(seesWrites));

      for (const method of ['write', 'end']) {
        test(`overwrites the chunk of ${method} for one request: no other response changes`, async (t) => {
          stopClocks(t);
          const overwrites = hook((res, saved) => {
            if (res.req.url === '/hooked') res[method] = (chunk) => saved[method].call(res, chunk?.fill(7));
          });
          for (const [body, handler] of [
            ...Object.values(PAGES),
            [PAGE, streams(PAGE, { 'Content-Length': PAGE.length })],
          ]) {
            const server = await serve(t, chain(overwrites, compress(), handler), protocol);
            for (let round = 0; round < 4; round += 1) {
              const [, other] = await Promise.all([server.fetch('/hooked'), server.fetch()]);
              assert.ok(other.body.equals(body));
            }
          }
        });
      }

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

      for (const [what, wait] of Object.entries({
        drain: (res, _saved, end) => (res.writableNeedDrain ? res.once('drain', end) : end()),
        'drain, a turn later': (res, _saved, end) =>
          setImmediate(() => (res.writableNeedDrain ? res.once('drain', end) : end())),
        "the socket's drain": (res, _saved, end) =>
          protocol === 'HTTP/1.1' && res.socket.writableNeedDrain ? res.socket.once('drain', end) : end(),
        'a write, a turn later': (res, _saved, end) => setImmediate(() => res.write('', end)),
        'a write of its own': (res, saved, end) => saved.write.call(res, '', end),
      })) {
        test(`waits for ${what} before it passes on the end`, async () => {
          const waits = hook((res, saved) => {
            res.end = () => wait(res, saved, () => saved.end.call(res));
          });
          for (const body of [SMALL, LONG_PAGE]) {
            const reply = await exchange([waits, compress(), sends(body)], { protocol });
            assert.deepEqual([reply.complete, reply.coding, reply.body.equals(body)], [true, 'gzip', true]);
          }
        });
      }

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
            assert.equal(reply.complete, false, name);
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
      assert.ok(reply.complete && reply.body.equals(PAGE));
    });

    test('below deflate(), a hook may come back through res.end', {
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

for (const protocol of PROTOCOLS) {
  test(`${protocol}: a late write while express-session saves adds nothing, and loses nothing`, async (t) => {
    for (const send of [(_req, res) => res.writeHead(200, HTML).end(PAGE), sends(PAGE)]) {
      const store = new session.MemoryStore();
      const sessions = session({ secret: 'test', resave: false, saveUninitialized: true, store });
      const told = deferred();
      const handler = (req, res) => {
        store.set = (_id, _session, done) =>
          setImmediate(() => {
            res.write(Buffer.alloc(res.locals.deflate.output), told.resolve);
            done();
          });
        send(req, res);
      };
      const reply = await (await serve(t, chain(sessions, deflate(), handler), protocol)).fetch();
      assert.ok(reply.complete && reply.body.equals(PAGE));
      assert.equal((await told.promise).code, 'ERR_STREAM_WRITE_AFTER_END');
    }
  });
}

test('a whole body has no length if a later session splits it, or an earlier hook wraps write and end', async () => {
  const store = new session.MemoryStore();
  const sessions = session({ secret: 'test', resave: false, saveUninitialized: true, store });
  const seesEnd = hook((res, saved) => {
    res.end = (...args) => saved.end.apply(res, args);
  });
  for (const [steps, hasLength] of [
    [[sessions, deflate()], true],
    [[deflate(), sessions], false],
    [[seesWrites, seesEnd, deflate()], false],
  ]) {
    const { coding, headers } = await exchange([...steps, sends(PAGE, { 'Content-Length': PAGE.length })]);
    assert.deepEqual([coding, 'content-length' in headers], ['gzip', hasLength]);
  }
});
