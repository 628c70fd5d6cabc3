// Fake timers in an application's tests stop none of ours. Jest's are among the checks of real stacks.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';

const ENABLE = 'mock.timers.enable();';
const LOAD = "const deflate = require('mod-deflate');";

for (const [order, setUp] of Object.entries({
  'only while the package loads': `${ENABLE} ${LOAD} mock.timers.reset();`,
  'from before the package loads': `${ENABLE} ${LOAD}`,
  'after the package has loaded': `${LOAD} ${ENABLE}`,
})) {
  test(`node:test's timers, faked ${order}`, async () => {
    const script = `
      const { mock } = require('node:test');
      ${setUp}
      import('./test/support/net.mjs').then(async ({ chain, serve }) => {
        const server = await serve(undefined, chain(deflate({ cache: false }), (req, res) => {
          res.setHeader('Content-Type', 'text/html')[req.url.slice(1)]('page '.repeat(2000));
        }));
        let answered = 0;
        while (answered < 150) answered += (await server.fetch('/end')).body.length / 10_000;
        await (await server.open('/write')).until('page');
        console.log('answered', answered);
        server.close();
      });`;
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { timeout: 60_000 });
    assert.match(stdout, /answered 150/);
  });
}
