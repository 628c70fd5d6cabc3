// A proxy that edits the pages of an upstream which only sends gzip.
// Responses pass the middleware from last to first: proxy, inflate, rewrite, deflate.
import { once } from 'node:events';
import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';
import deflate, { inflateResponse, setEnv } from 'mod-deflate';

/** Collects a whole HTML body and sends `edit(body)` in its place. */
function rewriteHtml(edit) {
  return (_req, res, next) => {
    const { write, end } = res;
    const chunks = [];
    const isEditable = () => /^text\/html/.test(res.get('Content-Type')) && !res.get('Content-Encoding');
    res.write = (chunk, ...rest) => {
      if (!isEditable()) return write.call(res, chunk, ...rest);
      chunks.push(chunk);
      return true;
    };
    res.end = (...args) => {
      if (chunks.length === 0) return end.apply(res, args);
      if (Buffer.isBuffer(args[0])) chunks.push(args[0]);
      res.removeHeader('Content-Length');
      return end.call(res, edit(Buffer.concat(chunks).toString()));
    };
    next();
  };
}

const upstream = express()
  .use(deflate(), setEnv('force-gzip'))
  .get('/', (_req, res) => res.send('<p>Hello from upstream.</p>\n'.repeat(100)))
  .listen(0, '127.0.0.1');
await once(upstream, 'listening');

const app = express();
app.use(deflate());
app.use(rewriteHtml((html) => html.replaceAll('upstream', 'the proxy')));
app.use(inflateResponse({ limit: '10mb' }));
app.use(createProxyMiddleware({ target: `http://127.0.0.1:${upstream.address().port}` }));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
