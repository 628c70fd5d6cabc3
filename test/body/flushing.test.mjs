// What a handler writes reaches the client while the stream is still open.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { KB, PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { gatherOne } from '../support/gather.mjs';
import { accepting, chain, ENCODERS, HTML, PROTOCOLS, serve } from '../support/net.mjs';
import { stopTimers } from '../support/timers.mjs';

for (const protocol of PROTOCOLS) {
  for (const { coding, engine } of ENCODERS) {
    describe(`${protocol}, ${coding} by ${engine}`, () => {
      const connect = (t) =>
        gatherOne(t, deflate({ engine, encodings: [coding] }), { protocol, ...accepting(coding) });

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
        assert.deepEqual([reply.coding, reply.seen], [coding, 'firstsecond']);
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

const LENGTH = 1024 * KB;
// Each pause is the behaviour under test.
for (const [name, size, pause] of [
  ['trickles without a pause', 1, () => promisify(zlib.gzip)(SMALL)],
  ['writes large pieces and is never quiet for long', 16 * KB, () => sleep(6)],
]) {
  test(`a body with a length, whose producer ${name}, is flushed before it is done`, async (t) => {
    let written = 0;
    let isHeard = false;
    const produce = async (_req, res) => {
      res.writeHead(200, { ...HTML, 'Content-Length': LENGTH });
      for (; written < LENGTH && !isHeard; await pause()) {
        res.write('.'.repeat(size));
        written += size;
      }
      res.end('!'.repeat(LENGTH - written));
    };
    const reply = await (await serve(t, chain(deflate(), produce))).open();
    await reply.until('.');
    isHeard = true;
    const { coding, complete, text } = await reply.finish();
    assert.deepEqual([coding, complete], ['gzip', true]);
    assert.ok(written < LENGTH);
    assert.equal(text, '.'.repeat(written).padEnd(LENGTH, '!'));
  });
}
