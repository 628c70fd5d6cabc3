// Runs in a project that has installed the package: every entry, by require and by import.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { gunzipSync } = require('node:zlib');

const BODY = 'hello '.repeat(1000);

async function assertCompresses(middleware) {
  const server = createServer((req, res) =>
    middleware(req, res, () => res.setHeader('Content-Type', 'text/plain').end(BODY)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const response = await fetch(`http://127.0.0.1:${server.address().port}`, {
    headers: { 'accept-encoding': 'gzip' },
  });
  assert.deepEqual([response.headers.get('content-encoding'), await response.text()], ['gzip', BODY]);
  server.close();
}

async function main() {
  const imported = await import('mod-deflate');
  const names =
    'appendVary browserMatch default deflate getEnv inflateRequest inflateResponse setEnv setEnvIf';
  assert.equal(Object.keys(imported).join(' '), names);
  for (const name of Object.keys(imported)) assert.equal(require('mod-deflate')[name], imported[name]);
  assert.equal(require('mod-deflate/koa'), (await import('mod-deflate/koa')).default);

  const forFastify = await import('mod-deflate/fastify');
  assert.equal(
    Object.keys(forFastify).join(' '),
    'appendVary browserMatch default deflate getEnv getNotes setEnv setEnvIf',
  );
  assert.equal(require('mod-deflate/fastify'), forFastify.default);

  const forFetch = await import('mod-deflate/fetch');
  assert.equal(Object.keys(forFetch).join(' '), 'default deflate getEnv getNotes inflateRequest');
  assert.equal(require('mod-deflate/fetch'), forFetch.default);
  const request = new Request('http://127.0.0.1/', { headers: { 'accept-encoding': 'gzip' } });
  const response = await forFetch.deflate()(request, () => new Response(BODY));
  assert.equal(String(gunzipSync(await response.arrayBuffer())), BODY);

  writeFileSync('deflate.conf', 'SetOutputFilter DEFLATE');
  for (const middleware of [
    (await import('mod-deflate/apache')).fromApacheFile('deflate.conf'),
    require('mod-deflate')(),
    imported.default({ engine: 'fflate' }),
    require('mod-deflate/compression')(),
    (await import('mod-deflate/compression')).default(),
    require('mod-deflate/apache').fromApacheConfig('SetOutputFilter DEFLATE'),
    (await import('mod-deflate/apache')).fromApacheConfig('SetOutputFilter DEFLATE'),
  ]) {
    await assertCompresses(middleware);
  }
}

main();
