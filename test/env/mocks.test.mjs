// Users' own tests give `getEnv` a mock, and compare what it returns.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import main from 'mod-deflate';
import forFetch from 'mod-deflate/fetch';
import forKoa from 'mod-deflate/koa';

/** As the mocking libraries make them: a function under every name that has not been set. */
const automatic = (fields = {}, traps = {}) =>
  new Proxy(fields, { get: (target, name) => (target[name] ??= () => {}), ...traps });

for (const [kind, create] of Object.entries({
  'a plain object': () => ({ req: {} }),
  'an automatic mock': () => automatic(),
  'one that claims every property': () => automatic({}, { has: () => true }),
  'one with a URL and a method': () =>
    automatic({ url: '/', method: 'GET', req: automatic(), raw: automatic() }),
})) {
  test(`getEnv takes ${kind}, and gives a plain Map`, () => {
    for (const { getEnv } of [main, forKoa, forFetch]) {
      const mock = create();
      getEnv(mock).set('no-gzip', '1');
      assert.deepStrictEqual(getEnv(mock), new Map([['no-gzip', '1']]));
    }
  });
}
