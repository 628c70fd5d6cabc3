// Memory and blocking at the extremes, each in a fresh server. docs/performance.md has the method.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';

import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip, gzipSync } from 'node:zlib';
import { startChild } from './child.mjs';
import { machine, median } from './report.mjs';
import { LARGE_PAGE } from './workloads.mjs';

const MIB = 2 ** 20;
const print = (name, result) => console.log(`| ${name} | ${result} |`);

async function withServer(use, middleware = 'mod-deflate') {
  const server = await startChild('limits-server.mjs', [middleware], ['--expose-gc']);
  try {
    return await use(server);
  } finally {
    await server.stop();
  }
}

function send(server, path, headers = {}, method = 'GET') {
  const options = {
    method,
    agent: false,
    headers: { 'accept-encoding': 'gzip', connection: 'keep-alive', ...headers },
  };
  return request(server.url + path, options).on('error', () => {});
}
const open = async (server, path) =>
  (await once(send(server, path).end(), 'response'))[0].on('error', () => {});

async function inParallel(total, work) {
  let started = 0;
  const worker = async () => {
    while (started < total) await work(started++);
  };
  await Promise.all(Array.from({ length: 32 }, worker));
}

async function idleStreams(server) {
  const streams = [];
  const openIdle = async () => {
    const response = await open(server, 'events');
    streams.push(response);
    let tail = '';
    for await (const chunk of response.pipe(createGunzip())) {
      tail = (tail + chunk).slice(-12);
      if (tail === 'data: idle\n\n') break;
    }
  };
  await inParallel(200, openIdle);
  const before = await server.ask('settledMb');
  await inParallel(3000, openIdle);
  const after = await server.ask('settledMb');
  for (const stream of streams) stream.destroy();
  const each = (kind) => Math.round(((after[kind] - before[kind]) * 1024) / 3000);
  return `${each('rss')} (${each('live')}) KB`;
}

/** The reader rests for 20 ms after each MiB of the body, which is slower than the server can compress. */
const slowDownload = (size) => async (server) => {
  let received = 0;
  for await (const chunk of (await open(server, `stream/${size}`)).pipe(createGunzip({ chunkSize: 65536 }))) {
    received += chunk.length;
    if (received % MIB < chunk.length) await sleep(20);
  }
  assert.equal(received, size);
  return `${Math.round(await server.ask('peakMb'))} MB`;
};

async function aborts(server) {
  const abort = async (n) => {
    if (n % 2) return (await open(server, `stream/${1024 * MIB}`)).destroy();
    const early = send(server, 'whole/100000').end();
    await once(early, 'finish');
    await sleep(1);
    early.destroy();
  };
  const samples = [];
  for (let round = 0; round < 4; round += 1) {
    await inParallel(5000, abort);
    const { rss, live } = await server.ask('settledMb');
    samples.push(`${Math.round(rss)} (${live.toFixed(1)})`);
  }
  return `${samples.join(', ')} MB`;
}

const longestTurn = (path, times) => async (server) => {
  for (let n = 0; n < times; n += 1) await once((await open(server, path)).resume(), 'end');
  return `${median(await server.ask('longestTurns')).toFixed(1)} ms`;
};

async function upload(server, member, times) {
  const outgoing = send(server, 'upload', { 'content-encoding': 'gzip' }, 'POST');
  const started = performance.now();
  const answered = once(outgoing, 'response').then(([response]) => ({
    response,
    ms: performance.now() - started,
  }));
  Readable.from(Array(times).fill(member)).pipe(outgoing);
  const { response, ms } = await answered;
  return {
    status: response.statusCode,
    output: Number(await text(response)),
    ms,
    peak: await server.ask('peakMb'),
  };
}

async function bomb(server) {
  const before = await server.ask('peakMb');
  const { status, ms, peak } = await upload(server, gzipSync(Buffer.alloc(64 * MIB)), 160);
  assert.equal(status, 413);
  return `${Math.round(ms)} ms, ${Math.round(peak - before)} MB`;
}

const honestUpload = (mebibytes) => async (server) => {
  const { status, output, peak } = await upload(server, gzipSync(Buffer.alloc(MIB, LARGE_PAGE)), mebibytes);
  assert.deepEqual([status, output], [200, mebibytes * MIB]);
  return `${Math.round(peak)} MB`;
};

console.log(`| ${machine()} | |\n| --- | --- |`);
for (const [name, measure, middleware] of [
  ['resident (live) for an idle event stream', idleStreams],
  ['the same idle stream in compression', idleStreams, 'compression'],
  ['peak, 100 MB to a slow reader', slowDownload(100 * MIB)],
  ['peak, 1 GB to a slow reader', slowDownload(1024 * MIB)],
  ['resident (live) after each 5,000 aborts', aborts],
  ['longest turn, 24 KB body', longestTurn('timedWhole/24576', 201)],
  ['longest turn, 300 KB body', longestTurn('timedWhole/300000', 101)],
  ['longest turn, 4 MB body', longestTurn(`timedWhole/${4 * MIB}`, 21)],
  ['longest turn, 32 MB body', longestTurn(`timedWhole/${32 * MIB}`, 7)],
  ['longest turn, 4 MB stream', longestTurn(`timedStream/${4 * MIB}`, 21)],
  ['a 10 GB bomb: time to 413, extra peak', bomb],
  ['peak, inflating 100 MB', honestUpload(100)],
  ['peak, inflating 1 GB', honestUpload(1024)],
]) {
  if (name.includes(process.argv[2] ?? '')) print(name, await withServer(measure, middleware));
}
