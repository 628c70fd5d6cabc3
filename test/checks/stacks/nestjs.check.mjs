// Compiles and runs the recipe of docs/nestjs.md.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { filesIn } from '../../support/docs.mjs';
import { encode, post } from '../../support/net.mjs';
import { freePort, path, project, run, withServer } from './servers.mjs';

const RECIPE = filesIn('nestjs.md')['main.ts'];
const compilerOptions = {
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  // An application has one Fastify, while this checkout has another for its own tests.
  paths: { fastify: [path('../node_modules/fastify/fastify.d.ts')] },
};

async function withNest(t, code, use) {
  const port = await freePort();
  const folder = project(t, {
    'main.ts': code.replace('3000', port),
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  });
  await run(folder, [path('../../../node_modules/.bin/tsc')]);
  await withServer(folder, [process.execPath, 'main.js'], port, use);
}

/** An event takes two bytes, so 40,000 are over the recipe's limit and under that of Nest's parser. */
const upload = (client, count) =>
  client.fetch(
    '/events',
    post('gzip', encode('gzip', JSON.stringify(Array(count).fill(1))), {
      'content-type': 'application/json',
    }),
  );

test('the recipe for NestJS', { timeout: 120_000 }, (t) =>
  withNest(t, RECIPE, async (page, client, output) => {
    assert.deepEqual([page.coding, page.text], ['gzip', 'Hello. '.repeat(1000)]);
    // The XFL byte of a gzip header is 4 for the fastest level.
    assert.deepEqual([page.raw[8], (await client.fetch('/export')).raw[8]], [0, 4]);
    assert.equal((await client.fetch('/account')).coding, undefined);
    assert.equal((await upload(client, 3)).text, '{"received":3}');
    assert.equal((await upload(client, 40_000)).status, 413);
    const ticks = await client.open('/ticks');
    await ticks.until('{"tick":1}');
    assert.deepEqual([ticks.coding, /no-transform/.test(ticks.headers['cache-control'])], [undefined, true]);
    assert.doesNotMatch(output.text, /MOD_DEFLATE/);
  }),
);

test('inflateRequest() in configure comes too late, and warns', { timeout: 120_000 }, (t) => {
  const [line, middleware] = /app\.use\('\/events', (.*)\);/.exec(RECIPE);
  const code = RECIPE.replace(line, '').replace(
    'consumer.apply',
    `consumer.apply(${middleware}).forRoutes('events');\nconsumer.apply`,
  );
  return withNest(t, code, async (_page, client, output) => {
    assert.equal((await upload(client, 40_000)).status, 201);
    await output.until(/MOD_DEFLATE_BODY_ALREADY_READ/);
  });
});

test('the recipe for NestJS on Fastify', { timeout: 120_000 }, (t) =>
  withNest(t, filesIn('nestjs.md')['fastify.ts'], async (page, client, output) => {
    const account = await client.fetch('/account');
    assert.deepEqual([page.coding, account.coding, account.text], ['gzip', undefined, page.text]);
    assert.doesNotMatch(output.text, /MOD_DEFLATE/);
  }),
);
