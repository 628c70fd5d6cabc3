// The order in which the scheduler starts jobs. Each case runs in a process of its own, with its own pool size.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runAlone } from '../support/busy.mjs';

const run = (poolSize, script) => runAlone(script, poolSize);

/** Queues one job for each letter of `kinds`, and ends them in order, slow ones last. Returns the order of starts. */
const schedule = (poolSize, kinds) =>
  run(
    poolSize,
    `import { onThread } from './dist/scheduling/thread-pool.js';
    import { Signal } from './dist/util/signal.js';
    // On a loaded machine, a delay between the jobs would let more of them in.
    Object.assign(performance, { now: () => 1, eventLoopUtilization: () => ({ idle: 1 }) });
    const KINDS = { s: ['short', 1000], S: ['short', 400_000], L: ['long', 256_000], W: ['slow', 6e6] };
    const running = [];
    let order = '';
    for (const kind of '${kinds}') {
      onThread(() => new Promise((end) => running.push({ end, kind }) && (order += kind)), { kind: KINDS[kind][0], work: KINDS[kind][1] }, new Signal());
    }
    const atOnce = order;
    while (running.length > 0) {
      running.sort((a, b) => (a.kind === 'W') - (b.kind === 'W')).shift().end();
      await new Promise(setImmediate);
    }
    console.log(JSON.stringify({ atOnce, order }));`,
  );

test('short jobs do not wait for long ones, and cannot overtake them for ever', async () => {
  assert.deepEqual(await schedule(2, 'LLLssssssss'), { atOnce: 'Lsss', order: 'LsssLsssLss' });
});

test('short jobs queue in libuv only while their work is little', async () => {
  assert.equal((await schedule(3, 'ssssssss')).atOnce, 'ssssss');
  assert.equal((await schedule(3, 'SSSSS')).atOnce, 'SSSS');
});

test('slow jobs leave a thread for the others', async () => {
  assert.equal((await schedule(3, 'WWWWL')).atOnce, 'WL');
  assert.equal((await schedule(3, 'LLLL')).atOnce, 'LL');
});

test('slow jobs get only one thread while long ones wait', async () => {
  assert.equal((await schedule(3, 'LLWWWLL')).order, 'LLWLLWW');
});

test('slow and long jobs alternate on a single thread', async () => {
  assert.equal((await schedule(2, 'WWWWLLL')).order, 'WLWLWLW');
});

test('on two threads, a gzip body of 1 MB gets through steady brotli 10 traffic', async () => {
  const length = await run(
    2,
    `import deflate from 'mod-deflate';
    import { MIB, PAGE } from './test/support/bodies.mjs';
    import { chain, sends, serve } from './test/support/net.mjs';
    const middleware = deflate({ encodings: ['br', 'gzip'], brotli: { quality: 10 }, cache: false });
    const server = await serve(undefined, chain(middleware, (req, res) => sends(Buffer.alloc(+req.url.slice(1), PAGE))(req, res)));
    const brotli = () => server.fetch('/30000', { headers: { 'accept-encoding': 'br' } });
    for (let n = 0; n < 4; n += 1) (async () => { for (;;) await brotli(); })();
    await brotli();
    console.log((await server.fetch('/' + MIB)).body.length);
    process.exit();`,
  );
  assert.equal(length, 1024 * 1024);
});

for (const size of ['', '0']) {
  test(`UV_THREADPOOL_SIZE='${size}' is a pool of one thread, as it is for libuv`, async () => {
    assert.equal((await schedule(size, 'LLL')).atOnce, 'L');
  });
}

test('a body that waits for a blocked pool is held once, and not at all when its client has left', {
  skip: process.platform === 'win32',
}, async () => {
  const { waiting, left } = await run(
    1,
    `import { execFileSync } from 'node:child_process';
    import { open } from 'node:fs';
    import { setImmediate as nextTurn } from 'node:timers/promises';
    import deflate from 'mod-deflate';
    import { MIB, PAGE } from './test/support/bodies.mjs';
    import { folderWith } from './test/support/files.mjs';
    import { gather } from './test/support/gather.mjs';
    import { liveBytes } from './test/support/memory.mjs';
    import { sends } from './test/support/net.mjs';
    const cleanups = [];
    const t = { after: (cleanup) => cleanups.push(cleanup) };
    const { responses } = await gather(t, deflate(), 40);
    // Opening a named pipe blocks the thread until there is a writer.
    const pipe = folderWith(t) + '/pipe';
    execFileSync('mkfifo', [pipe]);
    open(pipe, 'r', () => {});
    const before = liveBytes();
    const heldBodies = () => nextTurn().then(() => (liveBytes() - before) / (2 * MIB));
    responses.forEach((res, at) => sends(Buffer.alloc(2 * MIB, PAGE.subarray(at)))(res.req, res));
    const waiting = await heldBodies();
    // The client of a closed connection is gone, so nothing is sent first.
    for (const res of responses.splice(0)) res.emit('close');
    const left = await heldBodies();
    execFileSync('sh', ['-c', ': > "$0"', pipe]);
    await Promise.all(cleanups.map((cleanup) => cleanup()));
    console.log(JSON.stringify({ waiting, left }));
    process.exit();`,
  );
  assert.ok(waiting > 39 && waiting < 44, `${waiting} bodies while 40 wait`);
  assert.ok(left < 4, `${left} bodies after all have left`);
});
