// Type-checked before Express's types are installed.
import { createServer } from 'node:http';
import deflate from 'mod-deflate';
import compression from 'mod-deflate/compression';

for (const middleware of [deflate(), compression({ filter: (req, res) => compression.filter(req, res) })]) {
  createServer((req, res) => middleware(req, res, () => res.end()));
}
