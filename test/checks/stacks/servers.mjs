// Runs the programs that the docs print.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { folderWith } from '../../support/files.mjs';
import { clientFor } from '../../support/net.mjs';
import { env } from './runtimes.mjs';

export const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const node = (script, ...args) => [process.execPath, path(`../node_modules/${script}`), ...args];
export const run = (cwd, [command, ...args]) => promisify(execFile)(command, args, { cwd, env });

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Inside test/checks/, so that the recipe finds the packages. */
export const project = (t, files) => folderWith(t, files, path('../recipe-'));

class Output extends EventEmitter {
  text = '';

  constructor({ stdout, stderr }) {
    super();
    for (const stream of [stdout, stderr]) {
      stream.on('data', (chunk) => {
        this.text += chunk;
        this.emit('data');
      });
    }
  }

  /** Resolves to the first match of `pattern`. */
  async until(pattern) {
    while (!pattern.test(this.text)) await once(this, 'data');
    return pattern.exec(this.text)[0];
  }
}

/** Starts a server, and calls `use` once it answers, with that answer, a client and its stdout and stderr. */
export async function withServer(cwd, [command, ...args], port, use) {
  const child = spawn(command, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = new Output(child);
  const exited = once(child, 'exit');
  const client = clientFor(port);
  try {
    let reply;
    // A recipe does not say when it listens, and Vite opens its port once just to try it.
    while (!reply) {
      assert.equal(child.exitCode, null, output.text);
      reply = await client
        .fetch('/')
        .catch((error) => (/^ECONN/.test(error.code) ? sleep(50) : assert.ifError(error)));
    }
    return await use(reply, client, output);
  } finally {
    client.close();
    child.kill('SIGKILL');
    await exited;
  }
}
