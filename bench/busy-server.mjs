// An Express application that has work of its own.
import { pbkdf2 } from 'node:crypto';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import { serveParent } from './child.mjs';
import { spin, uniquePage, WORKLOADS } from './workloads.mjs';

const [entry, options] = process.argv.slice(2);
const app = express().set('etag', false);
if (entry !== 'bare Node') app.use((await import(entry)).default(JSON.parse(options)));

let count = 0;

async function* inPieces(page) {
  for (let at = 0; at < page.length; at += 25_000) yield nextTurn(page.subarray(at, at + 25_000));
}

const subscribers = [];
let blocks = 0;
let firstAskedAt;
let lastAnsweredAt;

app.use('/page', (_req, res, next) => {
  firstAskedAt ??= blocks;
  res.on('finish', () => (lastAnsweredAt = blocks));
  next();
});
app.get('/page/whole', (_req, res) => res.type('html').send(uniquePage(100_000)));
app.get('/page/streamed', (_req, res) => Readable.from(inPieces(uniquePage(100_000))).pipe(res.type('html')));
app.get('/json', (_req, res) => res.type('json').send(WORKLOADS['unique 2 KB JSON'].body(count++)));
app.get('/login', (_req, res) => pbkdf2('password', 'salt', 100_000, 64, 'sha512', () => res.end()));
app.get('/render', (_req, res) => res.end(spin(10)));
app.get('/events', (_req, res) => {
  res.type('text/event-stream').write(': hello\n\n');
  res.flush?.();
  subscribers.push(res);
});

function publish() {
  const event = `data: ${Date.now()} ${'news '.repeat(16)}\n\n`;
  for (const res of subscribers) {
    res.write(event);
    res.flush?.();
  }
}

function block() {
  spin(100);
  blocks += 1;
  setImmediate(block);
}

await serveParent(createServer({ keepAliveTimeout: 60_000 }, app), {
  startPublishing: () => void setInterval(publish, 1000),
  startBlocking: () => void setImmediate(block),
  takeBlocks() {
    const taken = lastAnsweredAt - firstAskedAt;
    firstAskedAt = undefined;
    return taken;
  },
});
