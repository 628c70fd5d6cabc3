// The same listener works with `node:http2`.
import { createServer } from 'node:http';
import deflate from 'mod-deflate';

const compress = deflate();
const app = createServer((req, res) => {
  compress(req, res, () => {
    res.setHeader('Content-Type', 'text/html');
    res.end('<p>Hello from node:http.</p>\n'.repeat(100));
  });
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
