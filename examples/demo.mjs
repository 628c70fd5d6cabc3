// Serves real files through deflate(), fetches each and prints what it saved. With --serve it stays up.
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import express from 'express';
import deflate from 'mod-deflate';

const FILES = {
  '/readme.md': 'debug/README.md',
  '/data.json': 'mime-db/db.json',
  '/script.js': 'react-dom/cjs/react-dom-client.production.js',
  '/tiny.js': 'express/index.js',
};
const staysUp = process.argv.includes('--serve');

const app = express().use(deflate());
const root = fileURLToPath(new URL('../node_modules', import.meta.url));
for (const [path, file] of Object.entries(FILES)) app.get(path, (_req, res) => res.sendFile(file, { root }));
app.get('/', (_req, res) =>
  res.send(
    Object.keys(FILES)
      .map((path) => `<p><a href="${path}">${path}</a>`)
      .join(''),
  ),
);

const server = app.listen(process.env.PORT ?? 0, '127.0.0.1');
await once(server, 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;

const rows = {};
for (const path of Object.keys(FILES)) {
  const notes = once(server, 'request').then(([, res]) => once(res, 'close').then(() => res.locals.deflate));
  const { byteLength } = await (await fetch(origin + path)).arrayBuffer();
  const { skipped, encoding = `none (${skipped})`, output = byteLength, ratio = 100 } = await notes;
  rows[path] = { encoding, 'bytes in': byteLength, 'bytes out': output, 'ratio %': ratio };
}
console.table(rows);

if (staysUp) console.log(`Serving ${origin}/ until Ctrl-C. Try: curl -sI --compressed ${origin}/data.json`);
else server.close();
