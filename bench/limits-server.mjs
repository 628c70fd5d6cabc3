import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inflateRequest } from 'mod-deflate';
import { serveParent } from './child.mjs';
import { allPages, LARGE_PAGE } from './workloads.mjs';

const compress = (await import(process.argv[2])).default(JSON.parse(process.argv[3]));
const inflate = inflateRequest({ limit: '20gb' });
const html = (res) => res.setHeader('Content-Type', 'text/html');

let count = 0;
function uniquePage(size) {
  const page = Buffer.alloc(size, LARGE_PAGE);
  page.write(`<!--${count++}-->`);
  return page;
}

function* pieces(size) {
  for (let sent = 0; sent < size; sent += 65536) {
    const at = sent % (LARGE_PAGE.length - 65536);
    yield LARGE_PAGE.subarray(at, at + 65536);
  }
}

const longestTurns = [];

/** Records the longest that the event loop went without a turn during one response. */
async function timeTurns(res, send) {
  let longest = 0;
  let before = performance.now();
  send();
  do {
    await nextTurn();
    longest = Math.max(longest, performance.now() - before);
    before = performance.now();
  } while (!res.closed);
  longestTurns.push(longest);
}

const subscribers = [];
let published = 0;
let cpuAtStart;
let exported;

function publish() {
  published += 1;
  const event = `data: ${JSON.stringify({ id: published, text: LARGE_PAGE.toString('latin1', published * 50).slice(0, 60) })}`;
  for (const res of subscribers) {
    res.write(`${event.padEnd(98)}\n\n`);
    res.flush();
  }
}

const ROUTES = {
  subscribe(_req, res) {
    res.setHeader('Content-Type', 'text/event-stream');
    res.write(': hello\n\n');
    res.flush();
    subscribers.push(res);
  },
  // Waits for `release`, so that all start at once.
  held: (_req, res) => subscribers.push(html(res)),
  queued(_req, res, size) {
    html(res).write('<!doctype html>');
    res.flush();
    subscribers.push(res);
    exported ??= Buffer.concat(allPages(), size);
  },
  timedEvents(_req, res, size) {
    res.setHeader('Content-Type', 'text/event-stream');
    timeTurns(res, async () => {
      for (let sent = 0; sent < size; sent += 1000) {
        const at = sent % (LARGE_PAGE.length - 1000);
        await new Promise((done) => res.write(LARGE_PAGE.subarray(at, at + 1000), done));
      }
      res.end();
    });
  },
  // Enough events to fill the window, as on a stream that has been open for a while.
  async events(_req, res) {
    res.setHeader('Content-Type', 'text/event-stream');
    for (let at = 0; at < 40_000; at += 4000) {
      res.write(`data: ${JSON.stringify(LARGE_PAGE.toString('utf8', at, at + 4000))}\n\n`);
      res.flush();
      await nextTurn();
    }
    res.write('data: idle\n\n');
    res.flush();
  },
  stream: (_req, res, size) => Readable.from(pieces(size)).pipe(html(res)),
  whole: (_req, res, size) => html(res).end(uniquePage(size)),
  timedStream: (req, res, size) => timeTurns(res, () => ROUTES.stream(req, res, size)),
  timedWhole(_req, res, size) {
    const page = uniquePage(size);
    timeTurns(res, () => html(res).end(page));
  },
  upload(req, res) {
    inflate(req, res, async () => {
      await once(req.resume(), 'end').catch((error) => (res.statusCode = error.status));
      res.end(String(res.locals.inflate.output));
    });
  },
};

const server = createServer((req, res) => {
  const [, route, size] = req.url.split('/');
  compress(req, res, () => ROUTES[route](req, res, Number(size)));
});

await serveParent(server, {
  peakMb: () => process.resourceUsage().maxRSS / 1024,
  async settledMb() {
    for (let n = 0; n < 3; n += 1) await globalThis.gc({ type: 'major', execution: 'async' });
    const { rss, heapUsed, external } = process.memoryUsage();
    return { rss: rss / 2 ** 20, live: (heapUsed + external) / 2 ** 20 };
  },
  longestTurns: () => longestTurns,
  subscribers: () => subscribers.length,
  publish,
  release() {
    exported ??= Buffer.concat(allPages(), 6 * 2 ** 20);
    for (const res of subscribers.splice(0)) res.setHeader('Cache-Control', 'private').end(exported);
  },
  queue() {
    for (const res of subscribers.splice(0)) res.write(exported);
  },
  queueAndEnd() {
    for (const res of subscribers.splice(0)) res.end(exported);
  },
  startCpu() {
    cpuAtStart = process.cpuUsage();
  },
  cpuMs() {
    const { user, system } = process.cpuUsage(cpuAtStart);
    return (user + system) / 1000;
  },
  async statMs() {
    const start = performance.now();
    await stat('.');
    return performance.now() - start;
  },
});
