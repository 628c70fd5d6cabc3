// Throughput of every contender on every workload. docs/performance.md has the method.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import zlib from 'node:zlib';
import { drawChart } from './chart.mjs';
import { startChild } from './child.mjs';
import { contendersFor } from './contenders.mjs';
import { detailTable, machine, median, withRatios } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '1' },
    workload: { type: 'string', default: '' },
    contender: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
});
const WARM_UP_SECONDS = 5;
// V8 discards optimised code when a process has been idle for some seconds, as each is while the others run. Every
// round would then measure the compiler.
const execArgv = ['--no-memory-reducer'];
const SUMMARY_SCRIPT = fileURLToPath(new URL('summary.lua', import.meta.url));

const headersOf = (workload) => workload.headers ?? { 'accept-encoding': 'gzip' };

const DECODERS = {
  gzip: zlib.gunzipSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
  dcz: (raw, { dictionary }) => zlib.zstdDecompressSync(raw.subarray(40), { dictionary }),
};

/** Checks that each of a workload's bodies decodes to itself after the load, and returns their mean size. */
async function verify(server, contender, workload) {
  const count = workload.cycle?.() ?? 1;
  let bytes = 0;
  for (let n = 0; n < count; n += 1) {
    const [response] = await once(get(server.url, { headers: headersOf(workload) }), 'response');
    const raw = await buffer(response);
    const coding = response.headers['content-encoding'];
    const body = coding ? DECODERS[coding](raw, { dictionary: workload.dictionary }) : raw;
    assert.ok(coding || contender.name === 'none' || body.length < 1024, `${contender.name}: not compressed`);
    assert.ok(
      body.equals(Buffer.from(workload.body(workload.serialOf?.(body)))),
      `${contender.name}: a wrong body`,
    );
    bytes += raw.length;
  }
  return bytes / count;
}

async function measure(server, workload, seconds) {
  await server.ask('start');
  const args = [
    '-t1',
    `-c${workload.connections ?? 32}`,
    `-d${seconds}s`,
    '--timeout=10s',
    ...Object.entries(headersOf(workload)).map(([name, value]) => `-H${name}: ${value}`),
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
  for (const [at, contender] of contendersFor(workload).entries()) {
    if (!new RegExp(flags.contender).test(`${contender.host} ${contender.name}`)) continue;
    const server = await startChild('server.mjs', [at, name], { execArgv, isPinned: workload.isPinned });
    await measure(server, workload, WARM_UP_SECONDS);
    entries.push({ contender, server, samples: [] });
  }
  for (let round = 0; round < Number(flags.rounds); round += 1) {
    for (const { server, samples } of round % 2 ? entries.toReversed() : entries) {
      samples.push(await measure(server, workload, flags.seconds));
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
  return withRatios(rows);
}

console.log(`${machine()}; medians of ${flags.rounds} rounds of ${flags.seconds} s\n`);
const results = {};
for (const [name, workload] of Object.entries(WORKLOADS)) {
  if (!new RegExp(flags.workload).test(name)) continue;
  results[name] = await race(name, workload);
  console.log(`### ${name}\n\n${detailTable(results[name])}\n`);
}
if (flags.chart) writeFileSync(flags.chart, drawChart(results));
