// Runs each recipe of docs/hosts.md as it is printed, apart from its port.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { clientFor, decode } from '../../support/net.mjs';
import { env, RUNTIMES } from './runtimes.mjs';

const HELLO = 'Hello. '.repeat(1000);
const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const node = (script, ...args) => [process.execPath, path(`../node_modules/${script}`), ...args];
const run = (cwd, [command, ...args]) => promisify(execFile)(command, args, { cwd, env });

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Inside test/checks/, so that the recipe finds the packages. */
function project(t, files) {
  const folder = mkdtempSync(path('../recipe-'));
  t.after(() => rmSync(folder, { recursive: true, maxRetries: 5 }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

async function servesHello(cwd, [command, ...args], port) {
  const child = spawn(command, args, { cwd, env, stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(child, 'exit');
  const client = clientFor(port);
  try {
    let reply;
    // A recipe does not say when it listens, and Vite opens its port once just to try it.
    while (!reply) {
      assert.equal(child.exitCode, null);
      reply = await client
        .fetch('/')
        .catch((error) => (/^ECONN/.test(error.code) ? sleep(50) : assert.ifError(error)));
    }
    // Several of these hosts can compress too, but not with an exact length.
    assert.deepEqual(
      [reply.status, reply.coding, reply.headers['content-length'], reply.text.includes(HELLO)],
      [200, 'gzip', `${reply.raw.length}`, true],
    );
  } finally {
    client.close();
    child.kill('SIGKILL');
    await exited;
  }
}

const program = (runtime) => (t, code, port) =>
  servesHello(project(t, { 'server.mjs': code }), [...runtime, 'server.mjs'], port);

const RUNNERS = {
  Bun: program(RUNTIMES.Bun),
  Deno: program(RUNTIMES.Deno),
  async 'Next.js'(t, code, port) {
    const folder = project(t, {
      'server.mjs': code,
      'next.config.js': 'module.exports = { compress: false };',
      'pages/index.js': `export default function Page() { return <p>${HELLO}</p>; }`,
    });
    await run(folder, node('next/dist/bin/next', 'build', '--webpack'));
    await servesHello(folder, [process.execPath, 'server.mjs'], port);
  },
  async Vite(t, code, port) {
    const folder = project(t, { 'vite.config.mjs': code, 'index.html': `<p>${HELLO}</p>` });
    const address = ['--host', '127.0.0.1', '--port', `${port}`];
    await servesHello(folder, node('vite/bin/vite.js', ...address), port);
  },
  async Lambda(t, code) {
    const { handler } = await import(pathToFileURL(join(project(t, { 'app.mjs': code }), 'app.mjs')));
    const { body, headers, isBase64Encoded } = await handler({
      version: '2.0',
      rawPath: '/',
      headers: { 'accept-encoding': 'br' },
      requestContext: { http: { method: 'GET' } },
    });
    assert.deepEqual([headers['content-encoding'], isBase64Encoded], ['br', true]);
    assert.equal(decode('br', Buffer.from(body, 'base64')).toString(), HELLO);
  },
};

for (const section of readFileSync(path('../../../docs/hosts.md'), 'utf8').split('\n## ')) {
  const [, host, code] = /^(.*?)\n.*?```js\n(.*?)```/s.exec(section) ?? [];
  if (!code) continue;
  test(`the recipe for ${host}`, { timeout: 180_000 }, async (t) => {
    const port = await freePort();
    await (RUNNERS[host] ?? program([process.execPath]))(t, code.replace('3000', port), port);
  });
}
