// The CPU for a response, on every host and workload. docs/performance.md has the method.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';
import zlib from 'node:zlib';
import { drawChart } from './chart.mjs';
import { startChild } from './child.mjs';
import { contendersFor, HOSTS } from './contenders.mjs';
import { machine, median, tableOf } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const { values: flags } = parseArgs({
  options: {
    host: { type: 'string', default: '' },
    workload: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
});

const CONNECTIONS = 32;
/** In seconds: the start, the rest of the warm-up, and then the rounds. */
const PERIODS = [2, 10, 3, 3, 3];

const DECODERS = {
  gzip: zlib.gunzipSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
  dcz: (raw, { dictionary }) => zlib.zstdDecompressSync(raw.subarray(40), { dictionary }),
};

const headersOf = (workload) => ({ 'accept-encoding': 'gzip', ...workload.headers });

/** Checks that each of a workload's bodies decodes to itself after the load. Returns their coding and mean size. */
async function verify(server, name, workload) {
  const count = workload.cycle?.() ?? 1;
  let bytes = 0;
  let coding;
  for (let n = 0; n < count; n += 1) {
    const [response] = await once(get(server.url, { headers: headersOf(workload) }), 'response');
    const raw = await buffer(response);
    coding = response.headers['content-encoding'];
    const body = coding ? DECODERS[coding](raw, { dictionary: workload.dictionary }) : raw;
    assert.ok(coding || body.length < 1024, `${name}: not compressed`);
    assert.ok(body.equals(Buffer.from(workload.body(workload.serialOf?.(body)))), `${name}: a wrong body`);
    bytes += raw.length;
  }
  return { coding, bytes: bytes / count };
}

async function load(server, workload, seconds) {
  const headers = Object.entries(headersOf(workload)).map(([name, value]) => `-H${name}: ${value}`);
  const args = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout=10s', ...headers, server.url];
  const { stdout } = await promisify(execFile)('wrk', args).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('The benchmark needs wrk on PATH') : error;
  });
  assert.doesNotMatch(stdout, /Socket errors|Non-2xx/);
}

/** The microseconds of CPU for a response in each period of one unbroken load, and the full collections when warm. */
async function measure(server, workload) {
  let before = await server.ask('totals');
  // The first request on each connection does not mean that a response has been served. Every later one does.
  before.requests += CONNECTIONS;
  const sample = async () => {
    const periods = [];
    for (const seconds of PERIODS) {
      await sleep(seconds * 1000);
      const now = await server.ask('totals');
      const responses = Math.max(0, now.requests - before.requests);
      const cost = (now.cpuMicros - before.cpuMicros) / responses;
      periods.push({ responses, cost, collections: now.fullCollections - before.fullCollections });
      before = now;
    }
    return periods;
  };
  const seconds = PERIODS.reduce((sum, each) => sum + each, 1);
  const [[first, , ...rounds]] = await Promise.all([sample(), load(server, workload, seconds)]);
  const total = (name) => rounds.reduce((sum, round) => sum + round[name], 0);
  return {
    first: first.cost,
    rounds: rounds.map(({ cost }) => cost),
    collections: (1000 * total('collections')) / total('responses'),
  };
}

/** All are loaded at the same time, so that the machine's changes of speed hit them alike. */
async function compare(host, name, workload) {
  const contenders = contendersFor(host, workload);
  const servers = await Promise.all(contenders.map((_, at) => startChild('server.mjs', [host, name, at])));
  const costs = await Promise.all(servers.map((server) => measure(server, workload)));
  const [usual] = costs;
  const rows = [];
  for (const [at, { first, rounds, collections }] of costs.entries()) {
    rows.push({
      workload: name,
      name: contenders[at].name,
      cpuMicros: median(rounds),
      warm: median(rounds.map((cost, round) => usual.rounds[round] / cost)),
      first: usual.first / first,
      collections,
      ...(await verify(servers[at], contenders[at].name, workload)),
    });
    await servers[at].stop();
  }
  return rows;
}

console.log(machine());
const results = {};
for (const host of HOSTS.filter((each) => new RegExp(flags.host).test(each))) {
  results[host] = [];
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    const isWanted = new RegExp(flags.workload).test(name) && (host === 'Express' || !workload.isExpressOnly);
    if (isWanted) results[host].push(...(await compare(host, name, workload)));
  }
  console.log(`\n### ${host}\n\n${tableOf(results[host])}`);
}
if (flags.chart) writeFileSync(flags.chart, drawChart(results));
