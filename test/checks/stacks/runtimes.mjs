import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { clientFor } from '../../support/net.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const deno = (name) => [
  path(`../node_modules/${name}/deno`),
  'run',
  '--allow-all',
  '--no-lock',
  '--node-modules-dir=manual',
];

export const RUNTIMES = {
  Bun: [path('../node_modules/.bin/bun')],
  Deno: deno('deno'),
  // Installed on Linux x64 only.
  ...(process.platform === 'linux' && process.arch === 'x64' && { 'Deno 2.5': deno('deno2.5') }),
};

export const env = {
  ...process.env,
  NEXT_TELEMETRY_DISABLED: '1',
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  NO_COLOR: '1',
};

export function run([command, ...args], fixture) {
  return promisify(execFile)(command, [...args, path(`fixtures/${fixture}`)], { env, timeout: 60_000 });
}

/** Runs a fixture that prints its port, and returns a client for it. */
export async function start([command, ...args], fixture) {
  const child = spawn(command, [...args, path(`fixtures/${fixture}`)], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit').then(([code]) =>
    Promise.reject(new Error(`${fixture} exited with ${code}`)),
  );
  const client = clientFor(Number(await Promise.race([once(child.stdout, 'data'), exited])));
  return { ...client, close: () => client.close() ?? child.kill() };
}
