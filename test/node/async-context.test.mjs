import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { exchange, PROTOCOLS } from '../support/net.mjs';

const storage = new AsyncLocalStorage();
const WRITERS = ['a', 'b', 'c'];

for (const protocol of PROTOCOLS) {
  for (const type of ['text/event-stream', 'text/html']) {
    for (const [pace, pause] of Object.entries({ 'one tick': () => {}, 'turns of their own': nextTurn })) {
      test(`${protocol}, ${type}: writes in ${pace} are called back in their own contexts`, async () => {
        for (const chunk of ['data: 1\n\n', PAGE]) {
          const seen = [];
          const records = (name) => () => seen.push([name, storage.getStore()]);
          const handler = async (_req, res) => {
            res.setHeader('Content-Type', type);
            for (const name of WRITERS) {
              storage.run(name, () => res.write(chunk, records(name)));
              if (pause()) await pause();
            }
            storage.run('end', () => res.end(records('end')));
          };
          await exchange([deflate(), handler], { protocol });
          assert.deepEqual(
            seen,
            [...WRITERS, 'end'].map((name) => [name, name]),
          );
        }
      });
    }
  }
}

test('a logger hears of the finish in the context of the end, as on bare Node', async () => {
  for (const steps of [[], [deflate()]]) {
    let store;
    const handler = async (_req, res) => {
      res.setHeader('Content-Type', 'text/html').on('finish', () => (store = storage.getStore()));
      storage.run('write', () => res.write(steps.length > 0 ? PAGE : 'small'));
      await nextTurn();
      storage.run('end', () => res.end());
    };
    await exchange([...steps, handler]);
    assert.equal(store, 'end');
  }
});
