// Both uses of dictionaries, with a client that does what a browser would. Needs Node 22.19 or 24.6.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import express from 'express';
import deflate from 'mod-deflate';

const lastRelease = readFileSync(new URL('../node_modules/express/lib/response.js', import.meta.url));
const newRelease = `${lastRelease}\nexports.version = 2;\n`;
const layout = readFileSync(new URL('../docs/options.md', import.meta.url), 'utf8');
const page = (name) => `<h1>${name}</h1><pre>${layout}</pre>`;
const typicalPage = Buffer.from(page('index'));

const app = express();
app.use(
  deflate({
    dictionaries: [
      { match: '/assets/app.*.js', content: [lastRelease] },
      { match: '/docs/*', content: typicalPage, serveAt: '/docs.dict' },
    ],
  }),
);
app.get('/assets/app.2.js', (_req, res) =>
  res.set('Cache-Control', 'max-age=31536000').type('js').send(newRelease),
);
app.get('/docs/:name', (req, res) => res.send(page(req.params.name)));
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

async function download(path, held) {
  const headers = { 'accept-encoding': 'gzip, dcz' };
  if (held) headers['available-dictionary'] = `:${createHash('sha256').update(held).digest('base64')}:`;
  const [response] = await once(
    get(`http://127.0.0.1:${server.address().port}${path}`, { headers }),
    'response',
  );
  return `${(await buffer(response)).length} bytes of ${response.headers['content-encoding']}`;
}

for (const [path, held] of [
  ['/assets/app.2.js', lastRelease],
  ['/docs/install', typicalPage],
]) {
  console.log(`${path}: ${await download(path)} at first, ${await download(path, held)} with the dictionary`);
}
server.close();
