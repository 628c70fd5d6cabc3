// Several random handlers answer on one HTTP/1.1 connection, and anyone may close it at any step.
import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import deflate from 'mod-deflate';
import { MIB } from '../support/bodies.mjs';
import { CODINGS, decode, decodeStart, serve } from '../support/net.mjs';
import { check, named, TEXT, weighted, withChunk, withoutLateCorks } from '../support/sequences.mjs';
import { dial, get } from '../support/wire.mjs';
import '../support/empty-cache.mjs';

/** Bare Node 24 garbles a queued response that is destroyed and then ended. Before its head, it is not ours yet. */
function destroy(res) {
  if (!res.socket && !res.headersSent) res.once('socket', (socket) => socket.destroy());
  res.destroy();
}

const CLOSERS = {
  'socket.destroy': ({ socket }) => socket.destroy(),
  'socket.end': ({ socket }) => socket.end(),
  'res.destroy': ({ res }) => destroy(res),
  'destroy the first': ({ all }) => destroy(all[0].res),
  'destroy the last': ({ all }) => destroy(all.at(-1).res),
  'client leaves': ({ client }) => client.socket.destroy(),
  'client ends': ({ client }) => client.socket.end(),
};
const closer = fc.constantFrom(...Object.keys(CLOSERS));
const step = weighted(
  [20, withChunk('write')],
  [10, named('writeHead', 'flushHeaders', 'flush')],
  [6, named('cork', 'uncork', 'uncork', 'addTrailers')],
  [20, named('microtask', 'tick', 'turn', 'turn', 'output')],
  [3, fc.record({ name: closer })],
);
/** Middleware below us that closes in one of its calls: in place of it, before it or after it. */
const hook = fc.record({
  method: fc.constantFrom('write', 'write', 'end', 'writeHead'),
  call: fc.nat(3),
  when: fc.constantFrom('instead', 'before', 'after'),
  name: fc.constantFrom('socket.destroy', 'socket.end', 'res.destroy'),
});
const handler = fc.record({
  coding: fc.constantFrom(...CODINGS),
  declaresLength: fc.boolean(),
  hook: weighted([5, fc.constant(undefined)], [1, hook]),
  steps: fc
    .tuple(fc.array(step, { maxLength: 6 }), withChunk('end'), fc.array(step, { maxLength: 2 }))
    .map((parts) => withoutLateCorks(parts.flat())),
});

function chunksOf({ steps }, at) {
  const sent = steps.slice(0, steps.findIndex(({ name }) => name === 'end') + 1);
  return sent.map(({ size = 0 }, n) => TEXT.subarray(100 * at + n, 100 * at + n + size));
}

function installHook(context, { method, call, when, name }) {
  const { res } = context;
  const original = res[method];
  let calls = 0;
  res[method] = (...args) => {
    if (calls++ < call) return original.apply(res, args);
    if (when !== 'after') CLOSERS[name](context);
    const result = when === 'instead' && method !== 'writeHead' ? false : original.apply(res, args);
    if (when === 'after') CLOSERS[name](context);
    return result;
  };
}

async function play(context, script, chunks) {
  const { res } = context;
  res.on('error', () => {}).setHeader('Content-Type', 'text/plain');
  if (script.declaresLength) res.setHeader('Content-Length', Buffer.concat(chunks).length);
  for (const [at, { name, kind }] of script.steps.entries()) {
    if (name === 'write' || name === 'end') {
      const bytes = chunks[at] ?? 'after the end';
      res[name](kind === 'string' ? bytes.toString('latin1') : bytes);
    } else if (name === 'writeHead') res.headersSent || res.writeHead(201);
    else if (['flushHeaders', 'flush', 'cork', 'uncork'].includes(name)) res[name]?.();
    else if (name === 'addTrailers') res.addTrailers({ 'X-Step': at });
    else if (name === 'microtask') await null;
    else if (name === 'tick') await new Promise(process.nextTick);
    else if (name === 'turn') await nextTurn();
    else if (name === 'output') for (let turn = 0; turn < 20; turn += 1) await nextTurn(res.flush?.());
    else CLOSERS[name](context);
  }
}

for (const [protocol, isPipelined] of [
  ['HTTP/1.1', false],
  ['HTTP/1.1', true],
  ['HTTPS', false],
  ['HTTPS', true],
]) {
  test(`${protocol}, ${isPipelined ? 'pipelined' : 'keep-alive'}: a complete response is what its handler wrote`, async (t) => {
    let listener;
    const server = await serve(t, (req, res) => listener(req, res), protocol);
    const middleware = deflate({ encodings: CODINGS, threshold: 0 });

    async function observe(scripts, before) {
      const client = dial(server);
      const [all, plays] = [[], []];
      listener = (req, res) => {
        // A request of the previous sequence, which its client has left.
        if (req.socket.remotePort !== client.socket.localPort) return res.destroy();
        const script = scripts[all.length];
        const context = { res, socket: req.socket, all, client };
        const chunks = chunksOf(script, all.push(context) - 1);
        if (script.hook) installHook(context, script.hook);
        before(req, res, () => plays.push(play(context, script, chunks)));
      };
      const requests = scripts.map(({ coding }) => get('/', coding));
      for (const [at, request] of (isPipelined ? [requests.join('')] : requests).entries()) {
        if (client.socket.writable) client.socket.write(request);
        await client.until(isPipelined ? scripts.length : at + 1);
      }
      await Promise.all(plays);
      // A reset leaves no port in TIME_WAIT.
      if (!client.socket.destroyed && client.socket.writable) client.reset();
      const responses = await client.closed;
      const socket = all[0]?.socket;
      // Node stops reading a socket that has ended with much left to write, and so misses the client's close.
      while (socket && !socket.closed) await nextTurn(socket.writableFinished && socket.destroy());
      await nextTurn();
      return { responses, socket };
    }

    const property = fc.asyncProperty(fc.array(handler, { minLength: 2, maxLength: 3 }), async (scripts) => {
      const { responses, socket } = await observe(scripts, middleware);
      const bodies = scripts.map((script, at) => Buffer.concat(chunksOf(script, at)));
      for (const [at, { complete, coding, raw }] of responses.entries()) {
        const body = (complete ? decode : decodeStart)(coding, raw);
        assert.ok(
          body.equals(complete ? bodies[at] : bodies[at].subarray(0, body.length)),
          `response ${at}: ${coding}, complete ${complete}, ${body.length} of ${bodies[at].length} bytes`,
        );
      }
      if (socket)
        assert.deepEqual([socket.end, socket.destroy], [Socket.prototype.end, Socket.prototype.destroy]);

      // Which responses get through is a race if the close comes from a hook, from the client, from another
      // response's pause, or while a body is too large for the socket to take at once.
      const closes = ({ steps }) => steps.some(({ name }) => name in CLOSERS);
      const isRace = (script, at) =>
        script.hook ||
        (closes(script) && (isPipelined || bodies[at].length > MIB)) ||
        script.steps.some(({ name }) => name.startsWith('client')) ||
        closes({ steps: script.steps.slice(script.steps.findIndex(({ name }) => name === 'end')) });
      if (scripts.some(isRace)) return;
      // Bare Node 22 and 24 garble a chunked body that ends behind a cork, or behind an `uncork` too many.
      if (scripts.some(({ steps }) => steps.some(({ name }) => name.endsWith('cork')))) {
        if (!scripts.some(closes))
          assert.equal(responses.filter(({ complete }) => complete).length, scripts.length);
        return;
      }
      const bare = await observe(scripts, (_req, _res, next) => next());
      const completed = (list) => list.filter(({ complete }) => complete).map(({ status }) => status);
      const expected = completed(bare.responses);
      assert.deepEqual(completed(responses).slice(0, expected.length), expected);
    });
    await check(property, 400);
  });
}
