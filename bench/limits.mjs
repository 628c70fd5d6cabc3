// Memory and blocking at the extremes, each in a fresh server. docs/performance.md has the method.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';

import { setTimeout as sleep } from 'node:timers/promises';
import zlib, { brotliCompressSync, createGunzip, gzipSync } from 'node:zlib';
import { BUSY_CASES } from './busy.mjs';
import { startChild } from './child.mjs';
import { FOR_BROWSERS } from './contenders.mjs';
import { OVERLOAD_CASES } from './overload.mjs';
import { machine, median } from './report.mjs';
import { BROWSER, LARGE_PAGE } from './workloads.mjs';

const MIB = 2 ** 20;
const print = (name, result) => console.log(`| ${name} | ${result} |`);

async function withServer(use, middleware = 'mod-deflate', options = {}, script = 'limits-server.mjs') {
  const flags = script === 'limits-server.mjs' ? ['--expose-gc'] : [];
  const server = await startChild(script, [middleware, JSON.stringify(options)], flags);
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
    socketPath: server.socketPath,
    headers: { 'accept-encoding': 'gzip', connection: 'keep-alive', ...headers },
  };
  return request(server.url + path, options).on('error', () => {});
}
const open = async (server, path, accepted = 'gzip') =>
  (await once(send(server, path, { 'accept-encoding': accepted }).end(), 'response'))[0].on(
    'error',
    () => {},
  );

async function inParallel(total, work) {
  let started = 0;
  const worker = async () => {
    while (started < total) await work(started++);
  };
  await Promise.all(Array.from({ length: 32 }, worker));
}

const DECODERS = { gzip: createGunzip, br: zlib.createBrotliDecompress, zstd: zlib.createZstdDecompress };

const idleStreams =
  (accepted, route = 'events') =>
  async (server) => {
    const streams = [];
    const openIdle = async () => {
      const response = await open(server, route, accepted);
      const decoder = DECODERS[response.headers['content-encoding']]?.() ?? new PassThrough();
      streams.push(response);
      let tail = '';
      for await (const chunk of response.pipe(decoder)) {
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
  };

/** The median of 15 events, after 60 that fill the history. */
async function broadcast(server) {
  const streams = [];
  await inParallel(1000, async () => streams.push((await open(server, 'subscribe')).resume()));
  const samples = [];
  for (let n = 0; n < 75; n += 1) {
    await server.ask('startCpu');
    await Promise.all([...streams.map((stream) => once(stream, 'data')), server.ask('publish')]);
    samples.push(await server.ask('cpuMs'));
  }
  return `${Math.round(median(samples.slice(60)))} ms`;
}

const pageBehindExports = (accepted) => async (server) => {
  const samples = [];
  for (let round = 0; round < 5; round += 1) {
    const read = async (path) => once((await open(server, path, accepted)).resume(), 'end');
    const exports = Array.from({ length: 24 }, () => read('held'));
    while ((await server.ask('subscribers')) < 24) await sleep(5);
    await server.ask('release');
    const started = performance.now();
    await read('whole/40000');
    samples.push(performance.now() - started);
    await Promise.all(exports);
  }
  return `${Math.round(median(samples))} ms`;
};

async function leaveWithBrotliQueued(server, clients, how) {
  const streams = [];
  await inParallel(clients, async () => streams.push(await open(server, `queued/${MIB}`, 'br')));
  await server.ask(how);
  await server.ask('startCpu');
  for (const stream of streams) stream.destroy();
}

const cpuAfterLeaving = (how) => async (server) => {
  await leaveWithBrotliQueued(server, 100, how);
  await sleep(2000);
  return `${Math.round(await server.ask('cpuMs'))} ms`;
};

async function statAfterLeaving(server) {
  await leaveWithBrotliQueued(server, 10, 'queue');
  await sleep(20);
  return `${Math.round(await server.ask('statMs'))} ms`;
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

const download = async (server, path, headers) => {
  const [response] = await once(send(server, path, headers).end(), 'response');
  assert.equal(response.headers['content-encoding'], 'gzip');
  await once(response.resume(), 'end');
};

async function addedPeak(server, work) {
  const before = await server.ask('settledMb');
  await server.ask('resetPeak');
  await work();
  return `${Math.round((await server.ask('peakSinceResetMb')) - before.rss)} MB`;
}

/** The median CPU time for one request, after `warmUps` others. */
const cpuFor = (path, warmUps, headers) => async (server) => {
  await server.ask('writeScripts');
  const samples = [];
  for (let n = 0; n < warmUps + 11; n += 1) {
    await server.ask('startCpu');
    await download(server, path, headers);
    samples.push(await server.ask('cpuMs'));
  }
  return `${median(samples.slice(warmUps)).toFixed(1)} ms`;
};

/** The median of 7 downloads, after 2 others. */
async function cpuForBackup(server) {
  await server.ask('writeBackup');
  const samples = [];
  while (samples.length < 9) {
    await server.ask('startCpu');
    await once((await open(server, 'files/backup.bin', BROWSER)).resume(), 'end');
    samples.push(await server.ask('cpuMs'));
  }
  return `${Math.round(median(samples.slice(2)))} ms`;
}

const LONG_ACCEPT_ENCODING = {
  'accept-encoding': `${Array.from({ length: 3500 }, (_, n) => `a${n.toString(36)}`).join()},gzip`,
  'if-none-match': '"v1-gzip"',
};

function brotliBombs(server) {
  const body = brotliCompressSync(Buffer.alloc(32 * MIB), { params: { 1: 5, 2: 24 } });
  const post = async () => {
    const [response] = await once(
      send(server, 'smallUpload', { 'content-encoding': 'br' }, 'POST').end(body),
      'response',
    );
    assert.equal(response.resume().statusCode, 413);
  };
  return addedPeak(server, () => Promise.all(Array.from({ length: 100 }, post)));
}

/** Each is about as many frames as its bytes can hold, and then `{}`. */
const FRAME_UPLOADS = {
  '64 KB of skippable frames': () => ['zstd', framesOf(Buffer.from('502a4d1803000000000000', 'hex'), 5958)],
  '1,900 empty frames in gzip': () => ['zstd, gzip', gzipSync(framesOf(zlib.zstdCompressSync(''), 1900))],
  '64 KB of the smallest frames allowed': () => ['zstd', framesOf(zlib.zstdCompressSync('       '), 4096)],
};
const framesOf = (frame, count) => Buffer.concat([...Array(count).fill(frame), zlib.zstdCompressSync('{}')]);

/** Pages are asked for one after another, for as long as the uploads last. */
const pageBesideUploads = (makeUpload) => async (server) => {
  const [coding, body] = makeUpload();
  const headers = { 'content-encoding': coding, 'content-type': 'application/json' };
  const post = async () => {
    const [response] = await once(send(server, 'json', headers, 'POST').end(body), 'response');
    return response.resume().statusCode;
  };
  const page = async () => {
    const started = performance.now();
    await download(server, 'whole/40000');
    return performance.now() - started;
  };
  await Promise.all([page(), ...Array.from({ length: 100 }, post)]);
  await server.ask('startCpu');
  let statuses;
  Promise.all(Array.from({ length: 100 }, post)).then((all) => (statuses = [...new Set(all)]));
  const waits = [];
  while (!statuses) waits.push(await page());
  const cpuMs = await server.ask('cpuMs');
  return `${Math.round(median(waits))}, ${Math.round(Math.max(...waits))} ms; ${Math.round(cpuMs)} ms; ${statuses}`;
};

const fileBurst = (warmUps) => async (server) => {
  await server.ask('writeScripts');
  for (let n = 0; n < warmUps; n += 1) await download(server, 'files/900kb.js');
  return addedPeak(server, () =>
    Promise.all(Array.from({ length: 300 }, () => download(server, 'files/900kb.js'))),
  );
};

async function sixRoutes(server) {
  const before = await server.ask('settledMb');
  for (let n = 0; n < 6 * 60 * 3; n += 1)
    await download(server, `numbered/${Math.floor(n / 3)}/${Math.floor(n / 180)}`);
  return `${Math.round((await server.ask('settledMb')).live - before.live)} MB`;
}

async function untilIdle(server) {
  do await sleep(300, await server.ask('startCpu'));
  while ((await server.ask('cpuMs')) > 15);
}

/** The first 100 streams pay for what the process keeps however many there are. */
async function stalledExports(server) {
  const streams = [];
  const stall = async (count) => {
    await inParallel(count, async () => streams.push(await open(server, `stream/${1024 * MIB}`)));
    await untilIdle(server);
    return server.ask('settledMb');
  };
  const [before, after] = [await stall(100), await stall(300)];
  for (const stream of streams) stream.destroy();
  const each = (kind) => Math.round(((after[kind] - before[kind]) * 1024) / 300);
  return `${each('rss')} (${each('live')}) KB`;
}

/** Each client asks for a different body with a Content-Length, and reads none of it. */
async function stalledDownloads(server) {
  const streams = [];
  await server.ask('makeDownload');
  server.socketPath = await server.ask('socketPath');
  const before = await server.ask('settledMb');
  await inParallel(40, async (n) => streams.push(await open(server, `download/${n}`)));
  await untilIdle(server);
  const after = await server.ask('settledMb');
  for (const stream of streams) stream.destroy();
  return `${Math.round(after.rss - before.rss)} (${Math.round(after.live - before.live)}) MB`;
}

async function statUnderLoad(server) {
  let isDone = false;
  const load = Array.from({ length: 32 }, async () => {
    while (!isDone) await download(server, 'whole/60000');
  });
  const samples = [];
  while (samples.length < 200) samples.push(await sleep(10, await server.ask('statMs')));
  isDone = true;
  await Promise.all(load);
  samples.sort((a, b) => a - b);
  return `${samples[100].toFixed(1)} ms, ${samples[197].toFixed(1)} ms`;
}

console.log(`| ${machine()} | |\n| --- | --- |`);
const besideCompression = (name, ...rest) =>
  ['mod-deflate/compression', 'compression'].map((entry) => [`${name}: ${entry}`, rest[0], entry, rest[1]]);
const besidePeers = (name, use, options) =>
  ['mod-deflate', 'compression', '@polka/compression'].map((entry) => [
    `${name}: ${entry}`,
    use,
    entry,
    entry === 'mod-deflate' ? options : {},
  ]);
/** Polka has no `res.flush()`. */
const besideFlushingPeer = (...args) => besidePeers(...args).slice(0, 2);

for (const [name, ...how] of [
  ...BUSY_CASES,
  ...OVERLOAD_CASES,
  ['added peak for 100 brotli bombs at once', brotliBombs],
  ...Object.entries('zstdCompressSync' in zlib ? FRAME_UPLOADS : {}).map(([name, makeUpload]) => [
    `a 40 KB page beside 100 uploads of ${name}: median, longest; CPU; status`,
    pageBesideUploads(makeUpload),
  ]),
  ...besidePeers('CPU for a repeated static file of 3 MB', cpuFor('files/3mb.js', 10)),
  ...['bare Node', 'compression', 'mod-deflate'].map((entry) => [
    `CPU for 100 MB of encrypted backup: ${entry}`,
    cpuForBackup,
    entry,
  ]),
  ...besidePeers('added peak for 300 requests at once for 900 KB, cold', fileBurst(0)),
  ...besidePeers('added peak for 300 requests at once for 900 KB, cached', fileBurst(3)),
  ['live memory of the caches of six routes', sixRoutes],
  ...besidePeers('resident (live) for a gzip export whose reader has stalled', stalledExports),
  ...besidePeers('resident (live) for 40 stalled downloads of 3.9 MB', stalledDownloads),
  [
    'resident (live) for 40 stalled downloads of 3.9 MB: no cache',
    stalledDownloads,
    'mod-deflate',
    { cache: false },
  ],
  ...besideFlushingPeer(
    "resident (live) for a browser's idle HTML stream",
    idleStreams(BROWSER, 'idlePage'),
    FOR_BROWSERS,
  ),
  ...besideFlushingPeer(
    "resident (live) for a browser's idle NDJSON stream",
    idleStreams(BROWSER, 'idleLines'),
    FOR_BROWSERS,
  ),
  ...besideFlushingPeer('CPU for 5,000 rows with a flush in each turn', cpuFor('rows/5000', 3)),
  ...besidePeers(
    'CPU for a 15 KB Accept-Encoding and an If-None-Match',
    cpuFor('whole/2000', 30, LONG_ACCEPT_ENCODING),
  ),
  ...besidePeers('fs.stat while 32 clients load pages: median, p99', statUnderLoad),
  ...besideCompression('CPU for one event to 1,000 subscribers', broadcast),
  ...besideCompression('a 40 KB page behind 24 bodies of 6 MB, gzip', pageBehindExports('gzip')),
  ...besideCompression('a 40 KB page behind 24 bodies of 6 MB, brotli', pageBehindExports(BROWSER)),
  ...besideCompression('CPU after 100 clients leave 1 MB of brotli', cpuAfterLeaving('queue')),
  ...besideCompression('CPU after 100 clients leave an ended 1 MB', cpuAfterLeaving('queueAndEnd')),
  ...besideCompression('fs.stat after 10 clients leave brotli 11', statAfterLeaving, {
    brotli: { params: { 1: 11 } },
  }),
  ...besideCompression("resident (live) for a browser's idle event stream", idleStreams(BROWSER)),
  ['resident (live) for an idle event stream in gzip', idleStreams('gzip')],
  ['peak, 100 MB to a slow reader', slowDownload(100 * MIB)],
  ['peak, 1 GB to a slow reader', slowDownload(1024 * MIB)],
  ['resident (live) after each 5,000 aborts', aborts],
  ['longest turn, 24 KB body', longestTurn('timedWhole/24576', 201)],
  ['longest turn, 300 KB body', longestTurn('timedWhole/300000', 101)],
  ['longest turn, 4 MB body', longestTurn(`timedWhole/${4 * MIB}`, 21)],
  ['longest turn, 32 MB body', longestTurn(`timedWhole/${32 * MIB}`, 7)],
  ['longest turn, 4 MB stream', longestTurn(`timedStream/${4 * MIB}`, 21)],
  ['longest turn, 4 MB of events without a pause', longestTurn(`timedEvents/${4 * MIB}`, 7)],
  ['a 10 GB bomb: time to 413, extra peak', bomb],
  ['peak, inflating 100 MB', honestUpload(100)],
  ['peak, inflating 1 GB', honestUpload(1024)],
]) {
  if (new RegExp(process.argv[2] ?? '').test(name)) print(name, await withServer(...how));
}
