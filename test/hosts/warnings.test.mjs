// Mistakes that would pass in silence. A warning comes once in a process, so a test may need one of its own.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import main from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import forKoa from 'mod-deflate/koa';
import { warningsOf } from '../apache/support.mjs';

const apache = (line) => fromApacheConfig(`SetOutputFilter DEFLATE\n${line}`);

test('a flag that is nearly one of ours raises one warning, which has the right name', (t) => {
  for (const [wrong, right, rule] of [
    ['no_gzip', 'no-gzip', (flag) => main.setEnv(flag)],
    ['No-Gzip', 'no-gzip', (flag) => main.setEnv('a', `!${flag}`)],
    ['noGzip', 'no-gzip', (flag) => forKoa.setEnv(flag)],
    ['FORCE_GZIP', 'force-gzip', (flag) => main.setEnvIf('Host', /a/, `${flag}=1`)],
    ['gzip-only-text-html', 'gzip-only-text/html', (flag) => main.browserMatch(/a/, flag)],
    ['no.gzip', 'no-gzip', (flag) => main.appendVary('Cookie', { env: `!${flag}` })],
    ['no_brotli', 'no-brotli', (flag) => apache(`SetEnv ${flag}`)],
    ['force_gzip', 'force-gzip', (flag) => apache(`BrowserMatch a ${flag}`)],
    ['nogzip', 'no-gzip', (flag) => apache(`Header append Vary Cookie env=!${flag}`)],
  ]) {
    assert.deepEqual(
      warningsOf(t, () => [rule(wrong), rule(wrong), rule(right)]),
      [
        {
          code: 'MOD_DEFLATE_MISSPELT_FLAG',
          message: `mod-deflate: the flag '${wrong}' has no effect on compression; write '${right}'`,
        },
      ],
    );
  }
});

test("other flags raise none, and nor does Apache's own disregard of letter case", (t) => {
  const rules = () => [main.setEnv('dont-vary', 'gzip', 'no-gzip-2', 'noBrotli'), apache('SetEnv NO-GZIP')];
  assert.deepEqual(warningsOf(t, rules), []);
});

/** Counts the warnings of a process that gets two uploads. `steps` and `upload` are source text. */
async function warningsForUploads(steps, upload) {
  const script = `
    import express from 'express';
    import { inflateRequest } from 'mod-deflate';
    import { encode, exchange, post } from './test/support/net.mjs';
    const [parser, limited] = [express.raw({ type: () => true }), inflateRequest({ limit: 10 })];
    const app = express().use(${steps}, (req, res) => res.send(req.body));
    const gzip = encode('gzip', 'hello');
    for (let n = 0; n < 2; n += 1) console.log((await exchange(app, ${upload})).status);`;
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', script],
    {
      cwd: new URL('../..', import.meta.url),
    },
  );
  assert.equal(stdout, '200\n200\n');
  return stderr.match(/MOD_DEFLATE_BODY_ALREADY_READ.*mount it before the body parser/g)?.length ?? 0;
}

for (const [steps, upload, count] of [
  ['parser, limited', "post('gzip', gzip)", 1],
  ['inflateRequest(), parser, limited', "post('gzip', gzip)", 1],
  ['inflateRequest(), limited, parser, limited, inflateRequest()', "post('gzip', gzip)", 0],
  ['parser, limited', "post(undefined, 'hello')", 0],
]) {
  test(`app.use(${steps}) with ${upload} warns ${count} times`, async () =>
    assert.equal(await warningsForUploads(steps, upload), count));
}
