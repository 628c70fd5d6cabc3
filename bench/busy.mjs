// How long a response waits on a server that is busy with its own work. These are cases of limits.mjs.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { median } from './report.mjs';

const SECONDS = 8;
const DECODERS = { gzip: zlib.createGunzip, br: zlib.createBrotliDecompress };

export function clientOf(server, coding) {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 1000 });
  // `compression` has no zstd, and answers such a client in gzip.
  const headers = { 'accept-encoding': `${coding}, gzip;q=0.5` };
  const open = async (path) => (await once(get(server.url + path, { agent, headers }), 'response'))[0];
  async function wait(path) {
    const start = performance.now();
    const response = await open(path);
    assert.equal(response.statusCode, 200);
    await once(response.resume(), 'end');
    client.answered += 1;
    return performance.now() - start;
  }
  const client = { open, wait, answered: 0, close: () => agent.destroy() };
  return client;
}

/** Runs `measure` while `clients` others ask for `path` without a break. */
export async function underLoad(client, clients, path, measure) {
  let isDone = false;
  const load = Array.from({ length: clients }, async () => {
    while (!isDone) await client.wait(path);
  });
  await sleep(1000);
  const result = await measure();
  isDone = true;
  await Promise.all(load);
  return result;
}

/** Requests start on schedule, whether or not earlier ones have been answered. */
export async function medianWait(client, path, perSecond) {
  const waits = [];
  const start = performance.now();
  while (waits.length < SECONDS * perSecond) {
    waits.push(client.wait(path));
    await sleep(Math.max(0, start + (waits.length * 1000) / perSecond - performance.now()));
  }
  return Math.round(median(await Promise.all(waits)));
}

/** Node accepts one connection in a turn, so a busy server would take seconds to accept them all. */
const connect = (client, count) => Promise.all(Array.from({ length: count }, () => client.wait('json')));

const pagesBesideLogins = (coding, kind) => async (server) => {
  const client = clientOf(server, coding);
  const wait = await underLoad(client, 12, 'login', () => medianWait(client, `page/${kind}`, 30));
  client.close();
  return `${wait} ms`;
};

const eventsBesideRendering = (coding) => async (server) => {
  const client = clientOf(server, coding);
  const delays = [];
  for (let n = 0; n < 2000; n += 1) {
    const response = (await client.open('events')).on('error', () => {}).resume();
    // Decoding all of them would make the client the bottleneck.
    if (n % 20 !== 10) continue;
    const decoder = DECODERS[response.headers['content-encoding']]?.();
    (decoder ? response.pipe(decoder) : response).on('data', (text) => {
      for (const [, sent] of String(text).matchAll(/data: (\d+)/g)) delays.push(Date.now() - sent);
    });
  }
  await connect(client, 50);
  const wait = await underLoad(client, 8, 'render', async () => {
    await server.ask('startPublishing');
    return medianWait(client, 'json', 10);
  });
  client.close();
  return `${median(delays)} ms, ${wait} ms`;
};

const pagesBesideBlocks = (coding, kind) => async (server) => {
  const client = clientOf(server, coding);
  await connect(client, 100);
  await server.ask('startBlocking');
  const samples = [];
  while (samples.length < 5) {
    await sleep(1000);
    await Promise.all(Array.from({ length: 100 }, () => client.wait(`page/${kind}`)));
    samples.push(await server.ask('takeBlocks'));
  }
  client.close();
  return `${median(samples)}`;
};

const CODINGS = ['gzip', 'br', ...('zstdCompressSync' in zlib ? ['zstd'] : [])];
const PAGES = CODINGS.flatMap((coding) => ['whole', 'streamed'].map((kind) => [coding, kind]));

export const BUSY_CASES = [
  ...PAGES.map((page) => [`a page beside logins, ${page.join(', ')}`, pagesBesideLogins(...page)]),
  ...['gzip', 'br'].map((coding) => [
    `an event, JSON beside rendering, ${coding}`,
    eventsBesideRendering(coding),
  ]),
  ...PAGES.map((page) => [
    `blocks until 100 pages are answered, ${page.join(', ')}`,
    pagesBesideBlocks(...page),
  ]),
].flatMap(([name, use]) =>
  ['bare Node', 'compression', 'mod-deflate']
    // Bare Node is the same in every coding.
    .filter((entry) => entry !== 'bare Node' || name.includes('gzip'))
    .map((entry) => [
      `busy: ${name}: ${entry}`,
      use,
      entry,
      entry === 'mod-deflate' ? { encodings: CODINGS } : {},
      'busy-server.mjs',
    ]),
);
