// Throughput of every contender on every workload. docs/performance.md has the method.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { drawChart } from './chart.mjs';
import { startChild } from './child.mjs';
import { CONTENDERS } from './contenders.mjs';
import { detailTable, machine, median, summaryTable } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '7' },
    seconds: { type: 'string', default: '1' },
    workload: { type: 'string', default: '' },
    contender: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
});
const WARM_UP_SECONDS = 2;
const SUMMARY_SCRIPT = fileURLToPath(new URL('summary.lua', import.meta.url));

/** Checks that a response after the load decodes to its body, and returns its size. */
async function verify(server, contender, workload) {
  const [response] = await once(get(server.url, { headers: { 'accept-encoding': 'gzip' } }), 'response');
  const raw = await buffer(response);
  const isGzip = response.headers['content-encoding'] === 'gzip';
  assert.equal(
    isGzip,
    contender.name !== 'none' && !workload.isSkipped,
    `${contender.name}: Content-Encoding`,
  );
  const body = isGzip ? gunzipSync(raw) : raw;
  const serial = /\d+/.exec(body.subarray(0, 20))?.[0];
  assert.ok(body.equals(Buffer.from(workload.body(serial))), `${contender.name}: a wrong body`);
  return raw.length;
}

async function measure(server, seconds) {
  await server.ask('start');
  const args = [
    '-t1',
    '-c32',
    `-d${seconds}s`,
    '--timeout=10s',
    '-HAccept-Encoding: gzip',
    '-s',
    SUMMARY_SCRIPT,
  ];
  const { stdout } = await promisify(execFile)('wrk', [...args, server.url]).catch((error) => {
    throw error.code === 'ENOENT' ? new Error('The benchmark needs wrk on PATH') : error;
  });
  const { cpuMicros, ...rest } = await server.ask('stop');
  const { requests, micros, bytes, p99Micros, errors } = JSON.parse(stdout.trim().split('\n').at(-1));
  assert.equal(errors, 0, 'wrk saw errors');
  // Work left over from the dropped connections must not run into the next contender's round.
  await (await fetch(server.url)).arrayBuffer();
  return {
    rate: (requests * 1e6) / micros,
    cpuMicros: cpuMicros / requests,
    p99Ms: p99Micros / 1000,
    wireBytes: bytes / requests,
    ...rest,
  };
}

async function race(name, workload) {
  const entries = [];
  for (const [at, contender] of CONTENDERS.entries()) {
    if (!new RegExp(flags.contender).test(`${contender.host} ${contender.name}`)) continue;
    const server = await startChild('server.mjs', [at, name]);
    await measure(server, WARM_UP_SECONDS);
    entries.push({ contender, server, samples: [] });
  }
  for (let round = 0; round < Number(flags.rounds); round += 1) {
    for (const { server, samples } of round % 2 ? entries.toReversed() : entries) {
      samples.push(await measure(server, flags.seconds));
    }
  }
  const rows = [];
  for (const { contender, server, samples } of entries) {
    const medians = Object.keys(samples[0]).map((key) => [key, median(samples.map((sample) => sample[key]))]);
    rows.push({
      ...contender,
      ...Object.fromEntries(medians),
      rates: samples.map(({ rate }) => rate),
      bodyBytes: await verify(server, contender, workload),
    });
    await server.stop();
  }
  return rows;
}

console.log(`${machine()}; medians of ${flags.rounds} rounds of ${flags.seconds} s\n`);
const results = {};
for (const [name, workload] of Object.entries(WORKLOADS)) {
  if (!new RegExp(flags.workload).test(name)) continue;
  results[name] = await race(name, workload);
  console.log(`### ${name}\n\n${detailTable(results[name])}\n`);
}
console.log(summaryTable(results));
if (flags.chart) writeFileSync(flags.chart, drawChart(results));
