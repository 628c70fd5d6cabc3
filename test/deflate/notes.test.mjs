import assert from 'node:assert/strict';
import { test } from 'node:test';
import { format } from 'node:util';
import createDebug from 'debug';
import { setEnv } from 'mod-deflate';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { exchange, PROTOCOLS, sends } from '../support/net.mjs';

for (const protocol of PROTOCOLS) {
  test(`${protocol}: notes are complete before an earlier finish listener runs`, async () => {
    let seen;
    const listen = (_req, res, next) =>
      res.on('finish', () => (seen = structuredClone(res.locals))) && next();
    const notes = { input: 'in', output: 'out', ratio: 'percent' };
    const { raw } = await exchange([listen, deflate({ notes }), sends(PAGE)], { protocol });
    const [input, output, ratio] = [PAGE.length, raw.length, Math.floor((raw.length * 100) / PAGE.length)];
    assert.deepEqual(seen, {
      deflate: { encoding: 'gzip', input, output, ratio },
      in: input,
      out: output,
      percent: ratio,
    });
  });
}

test('no input has no ratio', async () => {
  const { locals } = await exchange([deflate({ notes: 'ratio' }), setEnv('force-gzip'), sends('')]);
  assert.deepEqual(locals, { deflate: { encoding: 'gzip', input: 0, output: 20 } });
});

test('DEBUG prints each decision', async (t) => {
  const log = t.mock.method(createDebug, 'log', () => {});
  createDebug.enable('mod-deflate*');
  t.after(() => createDebug.disable());
  await exchange([deflate(), sends(SMALL)], { path: '/big' });
  await exchange([deflate(), sends('hi')], { path: '/tiny' });
  const lines = log.mock.calls.map((call) => format(...call.arguments));
  assert.equal(lines.length, 2);
  assert.match(lines[0], /GET \/big: gzip/);
  assert.match(lines[1], /GET \/tiny: skipped: threshold/);
});
