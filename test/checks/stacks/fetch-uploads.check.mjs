// An upload that is not read to its end must not spoil its connection, on the Node hosts of Fetch handlers.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { inflateRequest } from 'mod-deflate/fetch';
import { toNodeHandler } from 'srvx/node';
import { noise } from '../../support/bodies.mjs';
import { deferred, encode, post, serve } from '../../support/net.mjs';
import { dial, get } from '../../support/wire.mjs';

const JUNK = noise(1_000_000);
const GZIP = encode('gzip', JUNK);
const echo = async (c) => c.body(await c.req.arrayBuffer());
const app = new Hono()
  .get('/', (c) => c.text('next'))
  .post('/read', echo)
  .post('/small', bodyLimit({ maxSize: 1000 }), echo)
  .post('/custom', bodyLimit({ maxSize: 1000, onError: (c) => c.text('too large', 400) }), echo)
  .post('/bodiless', bodyLimit({ maxSize: 1000, onError: (c) => c.body(null, 422) }), echo)
  .post('/denied', (c) => c.text('no', 401))
  .onError((error, c) => error.getResponse?.() ?? c.text('failed', 500));
const handle = (request) => inflateRequest()(request, app.fetch);

for (const [host, listener] of Object.entries({
  '@hono/node-server': getRequestListener(handle, { overrideGlobalObjects: false }),
  srvx: toNodeHandler(handle),
})) {
  for (const [path, coding, body, status] of [
    ['/read', 'gzip', JUNK, 400],
    ['/read', 'lzma', GZIP, 415],
    ['/small', 'gzip', GZIP, 413],
    ['/custom', 'gzip', GZIP, 400],
    ['/bodiless', 'gzip', GZIP, 422],
    ['/denied', 'gzip', GZIP, 401],
  ]) {
    test(`${host}: after a ${status} from ${path}, the connection serves the next request`, {
      timeout: 20_000,
    }, async (t) => {
      const client = dial(await serve(t, listener));
      t.after(() => client.socket.destroy());
      client.socket.write(
        `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n`,
      );
      client.socket.write(body);
      await client.until(1);
      client.socket.write(get('/'));
      const responses = await client.until(2);
      assert.deepEqual(
        responses.map((each) => each.status),
        [status, 200],
      );
    });
  }
}

for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
  test(`@hono/node-server: a body that it has dropped is not taken for an empty one, with ${JSON.stringify(headers)}`, async (t) => {
    const dropped = deferred();
    let plain;
    const accept = (request, { incoming }) => {
      incoming.once('end', dropped.resolve);
      return inflateRequest()(request, (each) => {
        plain = each;
        return new Response(null, { status: 202 });
      });
    };
    const server = await serve(t, getRequestListener(accept, { overrideGlobalObjects: false }));
    await Promise.all([server.fetch('/', post('gzip', encode('gzip', 'text'), headers)), dropped.promise]);
    await assert.rejects(plain.text(), /read it before you answer/);
  });
}
