// How long other work waits in a process that is slowed or stopped. These are cases of limits.mjs.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { clientOf, medianWait, underLoad } from './busy.mjs';
import { median } from './report.mjs';

const MB = 1_000_000;
/** It stops by itself, in case the benchmark dies. */
const SPINNER = 'for (const end = Date.now() + 60_000; Date.now() < end; );';

/** Each of these runs `measure` under load, and adds the pages that were served in a second. */
async function besidePages(clients, count, size, measure) {
  const start = performance.now();
  const loaded = clients.reduce(
    (inner, client) => () => underLoad(client, count, `page/${size}`, inner),
    measure,
  );
  const wait = await loaded();
  const pages = clients.reduce((sum, client) => sum + client.answered, 0);
  for (const client of clients) client.close();
  return `${Math.round(wait)} ms, ${Math.round((pages * 1000) / (performance.now() - start))} pages/s`;
}

async function healthBesideSpinners(server) {
  const spinners = Array.from({ length: 6 }, () => spawn(process.execPath, ['-e', SPINNER]));
  const checker = clientOf(server, 'gzip');
  try {
    return await besidePages([clientOf(server, 'gzip')], 48, 450_000, () =>
      medianWait(checker, 'health', 20),
    );
  } finally {
    checker.close();
    for (const spinner of spinners) spinner.kill();
  }
}

const statAfterBlock = (server) =>
  besidePages([clientOf(server, 'gzip')], 24, 3 * MB, async () =>
    median(await server.ask('statWaitsAfterBlock')),
  );

async function turnAfterBlock(server) {
  const client = clientOf(server, 'gzip');
  const pages = Array.from({ length: 300 }, () => client.wait('held'));
  while ((await server.ask('held')) < 300) await sleep(5);
  // So many that the pool is still full when the block is over.
  const longest = await underLoad(client, 150, 'login', () => server.ask('longestTurnAfterBlock'));
  await Promise.all(pages);
  client.close();
  return `${Math.round(longest)} ms`;
}

async function statBesideWorkers(server) {
  const clients = [];
  while (clients.length < 4)
    clients.push(clientOf({ url: `http://127.0.0.1:${await server.ask('startWorker')}/` }, 'gzip'));
  return besidePages(clients, 8, 3 * MB, async () => median(await server.ask('statWaits')));
}

export const OVERLOAD_CASES = Object.entries({
  'a health check while six other processes spin': healthBesideSpinners,
  'fs.stat after the loop was blocked for 4 s': statAfterBlock,
  'the longest turn after the loop was blocked for 1 s': turnAfterBlock,
  'fs.stat beside four worker threads': statBesideWorkers,
}).flatMap(([name, use]) =>
  ['compression', 'mod-deflate'].map((entry) => [
    `overload: ${name}: ${entry}`,
    use,
    entry,
    {},
    'overload-server.mjs',
  ]),
);
