// From Node 22 on, a cork holds back chunked output, and so does an `uncork` too many. Our output is chunked even if the
// handler's was not.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inflateResponse } from 'mod-deflate';
import { GZIP, noise, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { accepting, CODINGS, chain, event, HTML, serve } from '../support/net.mjs';

const MAY_HANG = { timeout: 20_000 };

/** Sends `body` with its length, and ends behind a cork that it removes a tick later. */
const endsCorked = (body, tail, headers) => async (_req, res) => {
  res.writeHead(200, { ...HTML, ...headers, 'Content-Length': body.length }).write(body.subarray(0, -tail));
  await nextTurn();
  res.cork();
  res.write(body.subarray(-tail));
  process.nextTick(() => res.uncork());
  res.end();
};

for (const coding of CODINGS) {
  for (const tail of [100, 300_000]) {
    test(`${coding}: an uncork after end does not hold back a tail of ${tail} bytes`, MAY_HANG, async (t) => {
      const body = noise(400_000);
      const server = await serve(t, chain(deflate({ encodings: [coding] }), endsCorked(body, tail)));
      for (let n = 0; n < 3; n += 1)
        assert.ok((await server.fetch('/', accepting(coding))).body.equals(body));
    });
  }
}

test('an uncork after end does not hold back an inflated body', MAY_HANG, async (t) => {
  const handler = endsCorked(GZIP, 10_000, { 'Content-Encoding': 'gzip' });
  for (const steps of [[inflateResponse()], [deflate(), inflateResponse()]]) {
    assert.ok((await (await serve(t, chain(...steps, handler))).fetch()).body.equals(PAGE));
  }
});

test('an uncork before the first write does not hold back a stream', MAY_HANG, async (t) => {
  const body = noise(1_000_000);
  const handler = async (_req, res) => {
    res.uncork();
    res.writeHead(200, { ...HTML, 'Content-Length': body.length });
    if (!res.write(body)) await event(res, 'drain');
    res.end();
  };
  assert.ok((await (await serve(t, chain(deflate(), handler))).fetch()).body.equals(body));
});
