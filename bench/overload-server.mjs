// A `node:http` server that only sends unique pages, in the main thread and in any worker threads that it starts.
import { pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { serveParent } from './child.mjs';
import { spin, uniquePage } from './workloads.mjs';

const [entry] = process.argv.slice(2);
const compress = (await import(entry)).default();
const held = [];
const sendPage = (res, size) => res.setHeader('Content-Type', 'text/html').end(uniquePage(size));

const ROUTES = {
  health: (res) => res.end('ok'),
  page: sendPage,
  held: (res) => held.push(res),
  login: (res) => pbkdf2('password', 'salt', 100_000, 64, 'sha512', () => res.end()),
};

const server = createServer({ keepAliveTimeout: 60_000 }, (req, res) => {
  const [, route, size] = req.url.split('/');
  compress(req, res, () => ROUTES[route](res, Number(size)));
});

async function statWaits(ms) {
  const waits = [];
  for (const end = performance.now() + ms; performance.now() < end; await sleep(10)) {
    const start = performance.now();
    await stat('.');
    waits.push(performance.now() - start);
  }
  return waits;
}

const ANSWERS = {
  held: () => held.length,
  statWaits: () => statWaits(5000),
  async statWaitsAfterBlock() {
    spin(4000);
    await sleep(1000);
    return statWaits(2500);
  },
  async longestTurnAfterBlock() {
    const responses = held.splice(0);
    for (const res of responses) sendPage(res, 450_000);
    await sleep(50);
    spin(1000);
    let longest = 0;
    while (responses.some((res) => !res.closed)) {
      const start = performance.now();
      await sleep(1);
      longest = Math.max(longest, performance.now() - start);
    }
    return longest;
  },
  async startWorker() {
    const [port] = await once(new Worker(new URL(import.meta.url), { argv: [entry] }), 'message');
    return port;
  },
};

if (isMainThread) await serveParent(server, ANSWERS);
else server.listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));
