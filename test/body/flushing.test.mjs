// What a handler writes reaches the client while the stream is still open.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { accepting, chain, deferred, ENCODERS, PROTOCOLS, serve } from '../support/net.mjs';
import { stopTimers } from '../support/timers.mjs';

const HTML = { 'Content-Type': 'text/html' };

for (const protocol of PROTOCOLS) {
  for (const { coding, engine } of ENCODERS) {
    describe(`${protocol}, ${coding} by ${engine}`, () => {
      /** Opens a request, and gives the test the server's side of it too. */
      async function connect(t) {
        const arrived = deferred();
        const listener = chain(deflate({ engine, encodings: [coding] }), (_req, res) => arrived.resolve(res));
        const response = (await serve(t, listener, protocol)).open('/', accepting(coding));
        return { response, res: await arrived.promise };
      }

      test('each event arrives before the next is sent, with no timer', async (t) => {
        const { res, response } = await connect(t);
        res.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
        const reply = await response;
        const restoreTimers = stopTimers(t);
        for (let n = 0; n < 5; n += 1) {
          res.write(`data: event ${n}\n\n`);
          await reply.until(`data: event ${n}\n\n`);
        }
        restoreTimers();
        res.end();
        assert.equal((await reply.finish()).coding, coding);
        assert.equal(reply.text, reply.seen);
      });

      test('a shell arrives while the handler waits, also with a declared length', async (t) => {
        const { res, response } = await connect(t);
        res.writeHead(200, { ...HTML, 'Content-Length': 7 + PAGE.length }).write('<shell>');
        const reply = await response;
        await reply.until('<shell>');
        res.end(PAGE);
        assert.equal((await reply.finish()).text, `<shell>${PAGE}`);
      });

      test('res.flush() does not wait for the timer', async (t) => {
        const { res, response } = await connect(t);
        const restoreTimers = stopTimers(t);
        res.writeHead(200, HTML).write('first');
        res.flush();
        const reply = await response;
        await reply.until('first');
        res.write('second');
        res.flush();
        await reply.until('firstsecond');
        restoreTimers();
        assert.equal(reply.coding, coding);
      });
    });
  }
}

test('a handler that is never quiet is flushed all the same', async (t) => {
  let isSeen = false;
  const handler = async (_req, res) => {
    res.writeHead(200, HTML).write('first');
    // One byte a millisecond would take minutes to fill a batch.
    const timer = setInterval(() => (isSeen ? res.end() && clearInterval(timer) : res.write('.')), 1);
  };
  const reply = await (await serve(t, chain(deflate(), handler))).open();
  await reply.until('first');
  isSeen = true;
  assert.match((await reply.finish()).text, /^first\.*$/);
});

test('a producer that trickles without a pause is flushed', async (t) => {
  let isHeard = false;
  const trickle = async (_req, res) => {
    res.writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': 1_000_000 });
    for (; !isHeard; await new Promise((done) => zlib.gzip(SMALL, done))) res.write('.');
  };
  await (await (await serve(t, chain(deflate(), trickle))).open()).until('.');
  isHeard = true;
});

test('a producer of large pieces that is never quiet for long is flushed before it is done', async (t) => {
  let written = 0;
  let isHeard = false;
  const paced = async (_req, res) => {
    res.writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': 64 * 16384 });
    // The pause is the behaviour under test.
    for (; written < 64 && !isHeard; written += 1) await sleep(6, res.write('.'.repeat(16384)));
  };
  await (await (await serve(t, chain(deflate(), paced))).open()).until('.');
  isHeard = true;
  assert.ok(written < 64);
});
