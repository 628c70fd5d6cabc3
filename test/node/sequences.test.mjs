// Random handlers run on bare Node and behind the middleware. We must deliver all that Node does, and raise no more.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import deflate from 'mod-deflate';
import { MIB } from '../support/bodies.mjs';
import { CODINGS, decodeStart, deferred, event, PROTOCOLS, serve } from '../support/net.mjs';
import { check, named, TEXT, weighted, withChunk, withoutLateCorks } from '../support/sequences.mjs';
import '../support/empty-cache.mjs';

const step = weighted(
  [10, withChunk('write')],
  [4, withChunk('end')],
  [6, named('writeHead', 'setHeader', 'flushHeaders', 'flush')],
  [6, named('cork', 'uncork', 'uncork', 'addTrailers')],
  [8, named('microtask', 'tick', 'turn', 'turn')],
  [3, named('socket.destroy', 'socket.end', 'res.destroy', 'client leaves')],
);
const steps = fc
  .tuple(fc.array(step, { maxLength: 8 }), withChunk('end'), fc.array(step, { maxLength: 3 }))
  .map((parts) => withoutLateCorks(parts.flat()));

async function play(req, res, script, leave) {
  const closed = event(res, 'close');
  const seen = { calls: [], errors: [], callbacks: [], late: [], written: [] };
  const reusable = [];
  const reuse = () => {
    for (const chunk of reusable.splice(0)) chunk.fill('!');
  };
  let hasEnded = false;
  let offset = 0;
  res.on('error', ({ code }) => seen.errors.push(code)).setHeader('Content-Type', 'text/plain');

  const send = ({ name, size, kind }, at) => {
    const bytes = TEXT.subarray(offset % 1000, (offset % 1000) + size);
    const chunk = kind === 'string' ? bytes.toString('latin1') : Buffer.from(bytes);
    const callbacks = hasEnded || seen.closer ? seen.late : seen.callbacks;
    res[name](chunk, () => callbacks.push(at));
    if (!hasEnded) seen.written.push(bytes);
    offset += size + 1;
    hasEnded ||= name === 'end';
    if (kind === 'reused' && offset < 2 * MIB) reusable.push(chunk);
    if (name === 'end') reuse();
  };
  const ACTIONS = {
    write: send,
    end: send,
    writeHead: () => res.writeHead(201),
    setHeader: (_step, at) => res.setHeader('X-Step', at),
    flushHeaders: () => res.flushHeaders(),
    flush: () => res.flush?.(),
    cork: () => res.cork(),
    uncork: () => res.uncork(),
    addTrailers: (_step, at) => res.addTrailers({ 'X-Step': at, 'Content-Digest': 'plain' }),
    microtask: async () => {},
    tick: () => new Promise(process.nextTick),
    turn: () => nextTurn().then(reuse),
    'socket.destroy': () => req.socket.destroy(),
    // On HTTP/2, `socket.end()` leaves bare Node's stream open for ever.
    'socket.end': () => (res.stream ? req.socket.destroy() : req.socket.end()),
    'res.destroy': () => res.destroy(),
    'client leaves': () => leave() ?? closed,
  };
  for (const [at, each] of script.entries()) {
    // What a closed response answers depends on when it closed. It must only not throw more than Node's does.
    const isComparable = !seen.closer && !(hasEnded && req.httpVersionMajor === 2);
    try {
      if (/\.|leaves/.test(each.name)) seen.closer ??= each.name;
      const result = ACTIONS[each.name](each, at);
      if (result instanceof Promise) await result;
      if (isComparable && !seen.closer) seen.calls.push([each.name, res.headersSent, res.writableEnded]);
    } catch ({ code, message }) {
      if (isComparable) seen.calls.push([each.name, code]);
      else assert.match(code ?? message, /HEADERS_SENT|INVALID_STREAM/);
    }
  }
  await closed;
  await nextTurn();
  return seen;
}

for (const protocol of [...PROTOCOLS, 'HTTPS']) {
  test(`${protocol}: any sequence of calls, pauses and closes`, async (t) => {
    let listener;
    let server;
    let runs = 0;
    t.after(() => server.close());
    const middleware = deflate({ encodings: CODINGS });

    async function observe(script, coding, before) {
      const played = deferred();
      const client = server.start('/', { headers: { 'accept-encoding': coding } });
      listener = (req, res) =>
        before(req, res, () => played.resolve(play(req, res, script, () => void client.abort())));
      client.request.end();
      const replied = client.response.then((reply) => reply.finish()).catch(() => ({ raw: Buffer.alloc(0) }));
      const seen = await played.promise;
      const reply = script.some(({ name }) => name === 'client leaves')
        ? { raw: Buffer.alloc(0) }
        : await replied;
      const body = decodeStart(reply.coding, reply.raw);
      const isRight = body.equals(Buffer.concat(seen.written).subarray(0, body.length));
      // A socket that the server has closed or left corked must not be taken for the next request.
      if (seen.closer || script.some(({ name }) => name.endsWith('cork'))) server.dropIdleSockets();
      return { ...seen, reply, length: body.length, isRight };
    }

    const property = fc.asyncProperty(steps, fc.constantFrom(...CODINGS), async (script, coding) => {
      // Node never takes the unsent bytes of a destroyed stream off its session's account, and at 10 MB refuses more.
      if (runs++ % 10 === 0) {
        server?.close();
        server = await serve(undefined, (req, res) => listener(req, res), protocol);
      }
      // Once in some thousand times, bare Node leaves an HTTP/2 stream open, and there is nothing to compare with.
      const stuck = new AbortController();
      const bare = await Promise.race([
        observe(script, coding, (_req, _res, next) => next()),
        sleep(3000, undefined, stuck),
      ]).finally(() => stuck.abort());
      if (!bare) t.diagnostic(`bare Node never closed ${JSON.stringify(script)}`);
      fc.pre(bare !== undefined);
      const ours = await observe(script, coding, middleware);
      const total = Buffer.concat(ours.written).length;

      assert.deepEqual(ours.calls, bare.calls);
      assert.deepEqual(
        ours.errors.filter((code) => !bare.errors.includes(code)),
        [],
      );
      assert.deepEqual(
        bare.callbacks.filter((at) => !ours.callbacks.includes(at)),
        [],
      );
      for (const ran of [ours.callbacks, ours.late]) assert.equal(new Set(ran).size, ran.length);
      // A body that goes plain is in Node's hands, and its HTTP/2 reads a buffer after the call has returned.
      const isReadLate = protocol === 'HTTP/2' ? script.some(({ kind }) => kind === 'reused') : !bare.isRight;
      assert.ok(ours.isRight || (isReadLate && !ours.reply.coding), 'the bytes are those that were written');

      // Bare Node 22 and 24 garble a chunked body that ends behind a cork, so this is not left to the comparison.
      if (ours.reply.coding && !ours.closer && protocol !== 'HTTP/2')
        assert.deepEqual([ours.reply.complete, ours.length], [true, total]);

      // How much gets through before a close is a race, once the wire cannot take it all at once.
      const isCut = !bare.reply.complete || bare.length < total;
      const atOnce = isCut && protocol !== 'HTTP/1.1' ? -1 : protocol === 'HTTP/2' ? 60_000 : MIB;
      const isRace =
        script.some(({ name }) => name === 'client leaves') || ((ours.closer || isCut) && total > atOnce);
      if (isRace) return;
      assert.ok(ours.length >= bare.length, `${ours.length} bytes, where Node delivers ${bare.length}`);
      if (isCut) return;
      const outcome = ({ reply }) => [reply.complete, reply.status, reply.headers['x-step']];
      assert.deepEqual(outcome(ours), outcome(bare));
      // How long after `end` HTTP/2 still takes trailers, and whether they leave before a close, are races.
      const hasLateTrailers =
        script.findLastIndex(({ name }) => name === 'addTrailers') >
        script.findIndex(({ name }) => name === 'end');
      if (protocol === 'HTTP/2' && (hasLateTrailers || ours.closer)) return;
      if (ours.reply.coding) delete bare.reply.trailers['content-digest'];
      assert.deepEqual(Object.entries(ours.reply.trailers), Object.entries(bare.reply.trailers));
    });
    await check(property, 400);
  });
}
