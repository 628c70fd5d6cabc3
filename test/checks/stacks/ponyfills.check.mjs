// The Fetch entry with a Response that is not the runtime's own.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Request, Response } from '@whatwg-node/fetch';
import deflate from 'mod-deflate/fetch';
import { PAGE } from '../../support/bodies.mjs';
import { decode } from '../../support/net.mjs';

test('a Response of @whatwg-node/fetch keeps its cookies apart', async () => {
  const cookies = ['a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'b=2'];
  const response = await deflate()(
    new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } }),
    () => new Response(`${PAGE}`, { headers: { 'content-type': 'text/html', 'set-cookie': cookies } }),
  );
  assert.deepEqual(response.headers.getSetCookie(), cookies);
  assert.ok(decode('gzip', Buffer.from(await response.arrayBuffer())).equals(PAGE));
});
