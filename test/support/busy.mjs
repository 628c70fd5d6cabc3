// An application that keeps the event loop or libuv's thread pool busy.
import { execFile } from 'node:child_process';
import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';

export function spin(ms) {
  for (const end = process.hrtime.bigint() + BigInt(ms * 1e6); process.hrtime.bigint() < end; );
}

/** Makes each turn of the event loop take `ms`, for the rest of the test. The result counts them in `turns`. */
export function busyLoop(t, ms) {
  const loop = { turns: 0 };
  let immediate;
  const block = () => {
    spin(ms);
    loop.turns += 1;
    immediate = setImmediate(block);
  };
  immediate = setImmediate(block);
  loop.stop = () => clearImmediate(immediate);
  t.after(loop.stop);
  return loop;
}

/** Keeps `count` password hashes in the pool, for the rest of the test. `trips` counts how often all were renewed. */
export function busyPool(t, count = 12, rounds = 50_000) {
  const pool = { trips: 0 };
  let isDone = false;
  const logins = Array.from({ length: count }, async () => {
    while (!isDone) {
      await promisify(pbkdf2)('password', 'salt', rounds, 64, 'sha512');
      pool.trips += 1 / count;
    }
  });
  pool.stop = () => {
    isDone = true;
    return Promise.all(logins);
  };
  t.after(pool.stop);
  return pool;
}

/** Runs a module in a process of its own, with a pool of `poolSize` threads. Returns the JSON that it prints. */
export async function runAlone(script, poolSize = 4) {
  const env = { ...process.env, UV_THREADPOOL_SIZE: poolSize };
  const args = ['--input-type=module', '-e', script];
  return JSON.parse((await promisify(execFile)(process.execPath, args, { env, timeout: 120_000 })).stdout);
}
