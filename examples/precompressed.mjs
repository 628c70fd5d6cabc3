// In place of rewrite rules for app.js.br and app.js.gz: node examples/precompressed.mjs <folder>
import express from 'express';
import { fromApacheFile } from 'mod-deflate/apache';
import sirv from 'sirv';

const app = express();
app.use(fromApacheFile(new URL('deflate.conf', import.meta.url)));
app.use(sirv(process.argv[2] ?? 'docs', { brotli: true, gzip: true }));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
