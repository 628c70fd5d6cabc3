import express from 'express';
import deflate, { inflateRequest } from 'mod-deflate';

const app = express();
app.use(deflate({ encodings: ['br', 'gzip'] }));

app.get('/', (_req, res) => res.send('<p>Hello from Express.</p>\n'.repeat(100)));
app.post('/echo', inflateRequest({ limit: '1mb' }), express.json(), (req, res) => res.json(req.body));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
