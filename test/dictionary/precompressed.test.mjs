// Dictionaries beside files that a build has compressed already.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import deflate, { setEnv } from 'mod-deflate';
import forFetch from 'mod-deflate/fetch';
import sirv from 'sirv';
import { noise } from '../support/bodies.mjs';
import { decodeDcz, hasDictionaries, holding } from '../support/dictionaries.mjs';
import { folderWith } from '../support/files.mjs';
import { BROWSER, chain, encode, exchange, PROTOCOLS, serve } from '../support/net.mjs';
import '../support/empty-cache.mjs';

const OLD = Buffer.from(noise(8000).toString('hex'));
const NEW = Buffer.concat([OLD, Buffer.from('// second')]);
const BROTLI = encode('br', NEW);
const BOTH = 'Accept-Encoding, Available-Dictionary';
const dictionaries = [{ match: '/app.*.js', content: OLD }];
const folder = folderWith(
  { after },
  { 'app.2.js': NEW, 'app.2.js.br': BROTLI, 'app.2.js.gz': encode('gzip', NEW) },
);
const files = sirv(folder, { brotli: true, gzip: true, etag: true });
const ask = (request, ...steps) => exchange([...steps, files], { path: '/app.2.js', ...request });

describe('precompressed files', { skip: !hasDictionaries }, () => {
  for (const protocol of PROTOCOLS) {
    test(`${protocol}: a client that holds the dictionary gets dcz, for HEAD and in a 304 too`, async (t) => {
      const server = await serve(t, chain(deflate({ dictionaries }), files), protocol);
      const withMethod = (method, headers) => server.fetch('/app.2.js', { method, ...holding(OLD, headers) });
      const reply = await withMethod('GET');
      assert.ok(decodeDcz(reply, OLD).equals(NEW) && reply.raw.length < 100);
      const head = await withMethod('HEAD');
      const again = await withMethod('GET', { 'if-none-match': reply.headers.etag });
      assert.deepEqual(
        [reply.headers.vary, head.coding, head.headers.vary, again.status, again.headers.vary],
        [BOTH, 'dcz', BOTH, 304, BOTH],
      );
    });
  }

  const middleware = deflate({ dictionaries });
  for (const [name, request, ...steps] of [
    ['has no dictionary', BROWSER, middleware],
    ['has another dictionary', holding(NEW), middleware],
    ['does not name dcz', holding(OLD, { 'accept-encoding': 'br' }), middleware],
    [
      'may not read it',
      holding(OLD, { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'no-cors' }),
      middleware,
    ],
    ['has no-gzip', holding(OLD), setEnv('no-gzip'), middleware],
    ['has force-gzip', holding(OLD), setEnv('force-gzip'), middleware],
    ['may get only HTML compressed', holding(OLD), setEnv('gzip-only-text/html'), middleware],
    ['is for a type that a route leaves out', holding(OLD), middleware, deflate({ types: ['text/html'] })],
  ]) {
    test(`a request that ${name} gets the precompressed file`, async () => {
      const { raw, headers } = await ask(request, ...steps);
      assert.deepEqual([raw.equals(BROTLI), headers.vary], [true, BOTH]);
    });
  }

  test('a route that takes the dictionaries away gets the precompressed file', async () => {
    assert.ok((await ask(holding(OLD), middleware, deflate({ dictionaries: [] }))).raw.equals(BROTLI));
  });

  test('a flag that is set too late for that gives the plain file, which still varies', async () => {
    const { raw, headers } = await ask(holding(OLD), middleware, setEnv('no-gzip'));
    assert.deepEqual([raw.equals(NEW), headers.vary], [true, BOTH]);
  });

  test("the client's header is back for a logger, but one that later middleware has set counts", async () => {
    let request;
    const keep = (req, _res, next) => {
      request = req;
      next();
    };
    await ask(holding(OLD), keep, middleware);
    assert.equal(request.headers['accept-encoding'], holding(OLD).headers['accept-encoding']);
    const refuse = (req, _res, next) =>
      next(void Object.assign(req.headers, { 'accept-encoding': 'identity' }));
    assert.ok((await ask(holding(OLD), middleware, refuse)).raw.equals(NEW));
  });

  test('the Fetch entry does the same', async () => {
    const handler = ({ headers }) => {
      const isBrotli = headers.get('accept-encoding').includes('br');
      return new Response(isBrotli ? BROTLI : NEW, {
        headers: { 'Content-Type': 'text/javascript', ...(isBrotli && { 'Content-Encoding': 'br' }) },
      });
    };
    for (const [init, coding] of [
      [holding(OLD), 'dcz'],
      [BROWSER, 'br'],
    ]) {
      const request = new Request('http://127.0.0.1/app.2.js', init);
      const { headers } = await forFetch({ dictionaries })(request, handler);
      assert.deepEqual([headers.get('content-encoding'), headers.get('vary')], [coding, BOTH]);
      assert.equal(request.headers.get('accept-encoding'), init.headers['accept-encoding']);
    }
  });
});
