import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { hasDictionaries } from '../support/dictionaries.mjs';

const example = (name) => fileURLToPath(new URL(`../../examples/${name}.mjs`, import.meta.url));
const env = { ...process.env, PORT: '0' };

for (const [name, greeter] of Object.entries({
  express: 'Express',
  connect: 'Connect',
  koa: 'Koa',
  'node-http': 'node:http',
  'rewriting-proxy': 'the proxy',
})) {
  test(`the ${name} example serves a compressed page`, async (t) => {
    const child = spawn(process.execPath, [example(name)], { env, stdio: ['ignore', 'pipe', 'inherit'] });
    t.after(() => child.kill());
    const lines = createInterface(child.stdout);
    const [url] = await Promise.race([once(lines, 'line'), once(lines, 'close')]);
    const response = await fetch(url, { headers: { 'accept-encoding': 'gzip' } });
    assert.equal(response.headers.get('content-encoding'), 'gzip');
    assert.equal(await response.text(), `<p>Hello from ${greeter}.</p>\n`.repeat(100));
  });
}

test('the dictionaries example saves bytes in both uses', { skip: !hasDictionaries }, () => {
  const printed = execFileSync(process.execPath, [example('dictionaries')], { encoding: 'utf8' });
  const sizes = [...printed.matchAll(/(\d+) bytes of gzip at first, (\d+) bytes of dcz/g)];
  assert.deepEqual(
    sizes.map(([, gzip, dcz]) => dcz * 10 < gzip),
    [true, true],
  );
});

test('the demo prints its table and exits', () => {
  const table = execFileSync(process.execPath, [example('demo')], { env, encoding: 'utf8' });
  assert.equal(table.match(/'gzip'/g).length, 3);
  assert.match(table, /none \(threshold\)/);
});
