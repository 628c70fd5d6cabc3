import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import express from 'express';
import { inflateRequest } from 'mod-deflate';
import { serveParent } from './child.mjs';
import { allPages, LARGE_PAGE, uniquePage } from './workloads.mjs';

const noMiddleware = () => (_req, _res, next) => next();
const factory = process.argv[2] === 'bare Node' ? noMiddleware : (await import(process.argv[2])).default;
const options = JSON.parse(process.argv[3]);
const compress = factory(options);
const perRoute = Array.from({ length: 6 }, () => factory(options));
const inflateSmall = inflateRequest({ limit: '1mb' });
const parseJson = express.json();
const folder = mkdtempSync(join(tmpdir(), 'mod-deflate-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const files = express.static(folder);
const inflate = inflateRequest({ limit: '20gb' });
const html = (res) => res.setHeader('Content-Type', 'text/html');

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
let download;

function publish() {
  published += 1;
  const event = `data: ${JSON.stringify({ id: published, text: LARGE_PAGE.toString('latin1', published * 50).slice(0, 60) })}`;
  for (const res of subscribers) {
    res.write(`${event.padEnd(98)}\n\n`);
    res.flush();
  }
}

/** Sends enough to fill the window, as on a stream that has been open for a while, and then stays open. */
async function sendAndIdle(res, type, format) {
  res.setHeader('Content-Type', type);
  for (let at = 0; at < 40_000; at += 4000) {
    res.write(format(LARGE_PAGE.toString('utf8', at, at + 4000)));
    res.flush();
    await nextTurn();
  }
  res.write('data: idle\n\n');
  res.flush();
}

async function readUpload(req, res) {
  await once(req.resume(), 'end').catch((error) => (res.statusCode = error.status));
  res.end(String(res.locals.inflate.output));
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
  events: (_req, res) => sendAndIdle(res, 'text/event-stream', (text) => `data: ${JSON.stringify(text)}\n\n`),
  stream: (_req, res, size) => Readable.from(pieces(size)).pipe(html(res)),
  whole: (_req, res, size) => html(res).end(uniquePage(size)),
  timedStream: (req, res, size) => timeTurns(res, () => ROUTES.stream(req, res, size)),
  timedWhole(_req, res, size) {
    const page = uniquePage(size);
    timeTurns(res, () => html(res).end(page));
  },
  upload: (req, res) => inflate(req, res, () => readUpload(req, res)),
  smallUpload: (req, res) => inflateSmall(req, res, () => readUpload(req, res)),
  json(req, res) {
    const answer = (error) => res.writeHead(error?.status ?? 200).end();
    inflateSmall(req, res, () => parseJson(req, res, answer));
  },
  files: (req, res) =>
    files(Object.assign(req, { url: req.url.slice('/files'.length) }), res, () => res.destroy()),
  download(_req, res, n) {
    const start = Buffer.from(`<!--${n}-->`.padEnd(16));
    html(res).setHeader('Content-Length', start.length + download.length * download[0].length);
    Readable.from([start, ...download], { objectMode: false }).pipe(res);
  },
  numbered: (_req, res, n) => html(res).end(Buffer.concat([Buffer.from(`<!--${n}-->`), LARGE_PAGE])),
  idlePage: (_req, res) => sendAndIdle(res, 'text/html', (text) => text),
  idleLines: (_req, res) => sendAndIdle(res, 'application/x-ndjson', (text) => `${JSON.stringify(text)}\n`),
  async rows(_req, res, count) {
    res.setHeader('Content-Type', 'text/csv');
    for (let n = 0; n < count; n += 1) {
      res.write(`${`${n},customer-${(n * 7919) % 1000},${(n * 104729) % 100000}`.padEnd(39)}\n`);
      res.flush();
      await nextTurn();
    }
    res.end();
  },
};

function listener(req, res) {
  const [, route, size, instance] = req.url.split('/');
  (perRoute[instance] ?? compress)(req, res, () => ROUTES[route](req, res, Number(size)));
}

await serveParent(createServer(listener), {
  // The kernel buffers little for a Unix socket. With TCP on loopback it takes megabytes, and nothing stalls.
  async socketPath() {
    const path = join(folder, 'socket');
    await once(createServer(listener).listen(path), 'listening');
    return path;
  },
  peakMb: () => process.resourceUsage().maxRSS / 1024,
  async settledMb() {
    for (let n = 0; n < 3; n += 1) await globalThis.gc({ type: 'major', execution: 'async' });
    const { rss, heapUsed, external } = process.memoryUsage();
    return { rss: rss / 2 ** 20, live: (heapUsed + external) / 2 ** 20 };
  },
  makeDownload() {
    download = Array.from({ length: 62 }, () => randomBytes(65536));
  },
  writeScripts() {
    const scripts = new URL('../node_modules/react-dom/cjs/', import.meta.url);
    const names = readdirSync(scripts).filter((name) => name.includes('development'));
    const code = Buffer.concat(names.map((name) => readFileSync(new URL(name, scripts))));
    writeFileSync(join(folder, '3mb.js'), code.subarray(0, 3 * 2 ** 20));
    writeFileSync(join(folder, '900kb.js'), code.subarray(0, 900 * 1024));
  },
  writeBackup: () => writeFileSync(join(folder, 'backup.bin'), randomBytes(100 * 2 ** 20)),
  // Linux only. It makes the peak count from now.
  resetPeak: () => writeFileSync('/proc/self/clear_refs', '5'),
  peakSinceResetMb: () => /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] / 1024,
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
