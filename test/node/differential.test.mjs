// Each handler runs on bare Node and behind the middleware. All that it and the client observe must agree.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { appendVary, inflateResponse } from 'mod-deflate';
import { noise, PAGE, SMALL, slices } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { chain, deferred, event, PROTOCOLS, serve } from '../support/net.mjs';

const TEXT = { 'Content-Type': 'text/plain' };
const BIG = noise(100_000);
/** Long enough for an encoder to have put out its first batch. */
const settled = () => promisify(gzip)(noise(1_000_000));
const state = (res) => ({ sent: res.headersSent, ended: res.writableEnded, status: res.statusCode });

/** Each gets `res` with a text type, `log`, `cb(name)` for a logged callback, and `attempt` for a logged call. */
const HANDLERS = {
  'end in the callback of a write': ({ res, cb }) => res.write(SMALL, () => res.end(cb('end'))),
  'end with only a callback': ({ res, cb }) => res.end(cb('end')),
  'end with an encoding and a callback': ({ res, cb }) => res.end('é'.repeat(3000), 'latin1', cb('end')),
  'end with hex': ({ res }) => res.end(SMALL.toString('hex'), 'hex'),
  'end with a view into a larger array': ({ res }) => res.end(new Uint8Array(PAGE).subarray(100, 5000)),
  'end with null and with an empty string': ({ res, cb }) => res.end(null, cb('end')).end(''),
  'callbacks of one tick': ({ res, cb }) => {
    res.write(SMALL, cb('a'));
    res.write('b', 'utf8', cb('b'));
    res.end(PAGE, cb('end'));
  },
  'callbacks over several ticks': async ({ res, cb }) => {
    for (const name of ['a', 'b', 'c']) {
      res.write(SMALL, cb(name));
      await nextTurn();
    }
    res.end(cb('end'));
  },
  'a buffer reused after each callback': async ({ res }) => {
    const buffer = Buffer.alloc(20_000);
    for (let n = 0; n < 20; n += 1) await new Promise((done) => res.write(buffer.fill(65 + n), done));
    res.end();
  },
  ...Object.fromEntries(
    Object.entries({ small: SMALL, large: PAGE }).flatMap(([size, body]) => [
      [
        `state around a ${size} end, then end again`,
        ({ res, log }) => log(state(res), res.end(body) === res, state(res), res.end() === res),
      ],
      [`a write after a ${size} end`, ({ res, log, cb }) => log(res.end(body).write('x', cb('late')))],
      [`a chunk in a second end, after a ${size} one`, ({ res, cb }) => res.end(body).end('x', cb('late'))],
      [
        `a callback in a second end, after a ${size} one`,
        // What the second callback is told, and when, depends on how much the kernel takes at once.
        ({ res, cb }) => new Promise((done) => res.end(body, cb('one')).end(done)),
      ],
      [
        `headers after a ${size} end`,
        ({ res, attempt }) => {
          res.end(body);
          attempt(() => res.setHeader('X-Late', '1'));
          attempt(() => res.writeHead(500));
        },
      ],
    ]),
  ),
  'headers after writeHead': ({ res, log, attempt }) => {
    log(res.writeHead(201) === res, state(res));
    attempt(() => res.setHeader('X-Late', '1'));
    attempt(() => res.appendHeader('X-Late', '1'));
    attempt(() => res.removeHeader('Content-Type'));
    attempt(() => res.writeHead(201));
    res.end(SMALL);
  },
  'headers after a write': ({ res, log, attempt }) => {
    log(res.write(SMALL), state(res));
    attempt(() => res.setHeader('X-Late', '1'));
    res.end();
  },
  'bad chunks': ({ res, attempt }) => {
    res.write(SMALL);
    for (const chunk of [null, undefined, 42, {}]) attempt(() => res.write(chunk));
    attempt(() => res.end(42));
    res.end();
  },
  'bad heads, then a good one': ({ res, log, attempt }) => {
    attempt(() => res.writeHead(42));
    attempt(() => res.writeHead(200, ['odd']));
    attempt(() => res.writeHead(200, { 'X-None': undefined }));
    log(res.headersSent);
    res.writeHead(200).end(SMALL);
  },
  'writeHead with an object': ({ res }) =>
    res.writeHead(200, { 'Set-Cookie': ['a=1', 'b=2'], 'X-N': 5 }).end(SMALL),
  'writeHead with a flat array': ({ res }) => {
    res.setHeader('Set-Cookie', 'old=0');
    res.writeHead(200, ['Set-Cookie', ['a=1', 'b=2'], 'X-N', '5']).end(SMALL);
  },
  'writeHead with no reason but headers': ({ res }) =>
    res.writeHead(200, undefined, { 'X-N': '5' }).end(SMALL),
  'writeHead, and the body much later': async ({ res }) => {
    res.writeHead(202);
    await nextTurn();
    res.end(PAGE);
  },
  'a tiny body after writeHead': ({ res }) => res.writeHead(200).end('hi'),
  'an empty stream': async ({ res }) => {
    res.write('');
    await nextTurn();
    res.end();
  },
  'flushHeaders twice': ({ res, log }) => {
    res.flushHeaders();
    res.flushHeaders();
    log(state(res));
    res.end(SMALL);
  },
  'fifty drains': async ({ res, log }) => {
    for (let n = 0; n < 50; n += 1) {
      log(res.write(BIG), res.writableLength >= BIG.length);
      await once(res, 'drain');
    }
    log(res.listenerCount('drain'));
    res.end();
  },
  'one drain for each false write': async ({ res, log }) => {
    let drains = 0;
    res.on('drain', () => (drains += 1));
    for (let n = 0; n < 20; n += 1) await new Promise((done) => res.write(BIG, done));
    await new Promise((done) => res.end(done));
    log(drains);
  },
  pipeline: ({ res }) => pipeline(Readable.from(slices(PAGE, 7000)), res),
  'stream.finished after a large end': ({ res }) => finished(res.end(PAGE)),
  'a cork that only end undoes': async ({ res }) => {
    // Without a length, bare Node 22 loses what was corked.
    res.setHeader('Content-Length', 300_000 + SMALL.length);
    res.cork();
    res.write(noise(300_000));
    await settled();
    res.end(SMALL);
  },
  'a late uncork': async ({ res }) => {
    res.cork();
    res.write(noise(300_000));
    await settled();
    res.uncork();
    await new Promise((done) => res.write(BIG, done));
    res.end();
  },
  'a header array that changes after writeHead': async ({ res }) => {
    const cookies = ['sid=first'];
    res.writeHead(200, { 'Set-Cookie': cookies });
    cookies[0] = 'sid=second';
    await nextTurn();
    res.end(SMALL);
  },

  'cork and uncork': async ({ res }) => {
    res.cork();
    res.write(SMALL);
    await nextTurn();
    res.write(SMALL);
    res.uncork();
    res.end();
  },
  'emoji across batches': async ({ res }) => {
    res.write(`a${'😀👩‍👩‍👧'.repeat(40_000)}`);
    await nextTurn();
    res.end('🎉'.repeat(100_000));
  },
  'declared trailers': ({ res }) => {
    res.writeHead(200, { Trailer: 'X-Sum' }).addTrailers({ 'X-Sum': '1' });
    res.end(SMALL);
  },
  'undeclared trailers': ({ res }) => {
    res.write(SMALL);
    res.addTrailers({ 'X-Sum': '1' });
    res.end();
  },
  'a 204': ({ res }) => res.writeHead(204).end(),
};

const HTTP1_HANDLERS = {
  'a reason phrase': ({ res, log }) =>
    log(res.writeHead(200, 'Fine', TEXT).statusMessage, res.end(SMALL) === res),
  'the default reason phrase': ({ res, log }) =>
    log(res.writeHead(404).statusMessage, res.end(SMALL) === res),
  'a bad reason phrase': ({ res, attempt }) => {
    attempt(() => res.writeHead(200, 'a\nb'));
    res.writeHead(200, 'OK').end(SMALL);
  },
  'a status set too late': ({ res }) => {
    res.writeHead(200).statusCode = 500;
    res.end(SMALL);
  },
  'headers after writeHead, a turn later': async ({ res, log, attempt }) => {
    await nextTurn(res.writeHead(200));
    log(state(res), res.writableLength, res.writableNeedDrain);
    attempt(() => res.setHeaders(new Map([['X-Late', '1']])));
    log(res.end(SMALL) === res, state(res));
    attempt(() => res.setHeader('X-Late', '1'));
  },
  'falsy chunks in end': ({ res }) => res.end(0),
  'explicit chunked framing': ({ res }) => res.setHeader('Transfer-Encoding', 'chunked').end(SMALL),
  writableNeedDrain: async ({ res, log }) => {
    log(res.writableNeedDrain, res.write(BIG), res.writableNeedDrain);
    await once(res, 'drain');
    log(res.writableNeedDrain, res.end().writableNeedDrain);
  },
  strictContentLength: ({ res, attempt }) => {
    res.strictContentLength = true;
    res.writeHead(200, { 'Content-Length': SMALL.length });
    attempt(() => res.write(PAGE));
    attempt(() => res.end('short'));
    res.end(SMALL);
  },
};

const CHANGED_BY_DESIGN = ['date', 'vary', 'content-encoding', 'content-length', 'transfer-encoding'];

async function observe(handler, middleware, protocol, request) {
  const calls = [];
  const events = [];
  const handled = deferred();
  const tools = {
    log: (...values) => calls.push(values),
    cb: (name) => (error) => events.push([name, error?.code]),
    attempt(call) {
      try {
        calls.push(['returned', typeof call()]);
      } catch ({ name, code, message }) {
        calls.push([name, code, message]);
      }
    },
  };
  const listener = chain(...middleware, (_req, res) => {
    for (const name of ['finish', 'close', 'error'])
      res.on(name, (error) => events.push([name, error?.code]));
    res.setHeader('Content-Type', 'text/plain');
    const closed = event(res, 'close');
    handled.resolve(Promise.all([handler({ res, ...tools }), closed]).then(() => state(res).ended));
  });
  const server = await serve(undefined, listener, protocol);
  try {
    const reply = await server.fetch('/', request).catch(() => ({ complete: false }));
    const ended = await handled.promise;
    await nextTurn();
    // Whether a refusal comes before `finish` depends on how much the kernel takes at once.
    const refusals = events.filter(([, code]) => code === 'ERR_STREAM_WRITE_AFTER_END');
    const progress = events.filter((each) => !refusals.includes(each));
    // A write after end resets an HTTP/2 stream.
    if (protocol === 'HTTP/2' && refusals.length > 0) return { calls, refusals, progress, ended };
    assert.ok(reply.complete);
    for (const name of CHANGED_BY_DESIGN) delete reply.headers[name];
    const body = createHash('sha256').update(reply.body).digest('hex');
    const { status, reason, headers, trailers } = reply;
    return { calls, refusals, progress, ended, status, reason, headers, trailers, body };
  } finally {
    server.close();
  }
}

const STACKS = {
  zlib: [[deflate()]],
  fflate: [[deflate({ engine: 'fflate' })]],
  'brotli, no threshold': [
    [deflate({ encodings: ['br'], threshold: 0 })],
    { headers: { 'accept-encoding': 'br' } },
  ],
  'between other wrappers': [[appendVary('A'), deflate(), appendVary('B')]],
  skipped: [[deflate({ types: [] })]],
  'deflated, then inflated again': [[inflateResponse(), deflate()]],
  'nothing to inflate': [[deflate(), inflateResponse()]],
};

for (const protocol of PROTOCOLS) {
  const handlers = { ...HANDLERS, ...(protocol === 'HTTP/1.1' && HTTP1_HANDLERS) };
  for (const [stack, [middleware, request]] of Object.entries(STACKS)) {
    describe(`${protocol}, ${stack}`, () => {
      for (const [name, handler] of Object.entries(handlers)) {
        test(name, async () => {
          const bare = await observe(handler, [], protocol, request);
          assert.deepEqual(await observe(handler, middleware, protocol, request), bare);
        });
      }
    });
  }
}

describe('HEAD', () => {
  for (const name of [
    'callbacks of one tick',
    'callbacks over several ticks',
    'pipeline',
    'flushHeaders twice',
  ]) {
    test(name, async () => {
      const [bare, wrapped] = await Promise.all(
        [[], [deflate()]].map((stack) => observe(HANDLERS[name], stack, 'HTTP/1.1', { method: 'HEAD' })),
      );
      assert.deepEqual(wrapped, bare);
    });
  }
});
