// test:apache compares these with Apache itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fromApacheConfig } from 'mod-deflate/apache';
import { SMALL } from '../support/bodies.mjs';
import { exchange, sends } from '../support/net.mjs';
import { warningsOf, within } from './support.mjs';

const SECTIONS =
  within('Directory /opt/app/htdocs', 'SetOutputFilter DEFLATE') +
  within('Directory /opt/app/htdocs/secret', 'SetEnv no-gzip');

for (const alias of [
  'Alias /web/ /opt/app/htdocs/',
  'ScriptAlias /web /opt/app/htdocs',
  'AliasMatch ^/web/(.*) /opt/app/htdocs/$1',
]) {
  test(`Directory sections follow ${alias}, with or without a document root`, async (t) => {
    for (const options of [{}, { documentRoot: '/var/www' }]) {
      let rules;
      assert.deepEqual(
        warningsOf(t, () => (rules = fromApacheConfig(`${alias}\n${SECTIONS}`, options))),
        [],
      );
      const codings = [];
      for (const path of ['/web/a.html', '/web/secret/a.html', '/web/b/../secret/a.html', '/website/a.html'])
        codings.push((await exchange([rules, sends(SMALL)], { path })).coding);
      assert.deepEqual(codings, ['gzip', undefined, undefined, undefined]);
    }
  });
}

test('an alias that cannot be followed raises a warning if a section could depend on it', (t) => {
  for (const alias of [
    within('Location /web', 'Alias /opt/app/htdocs'),
    'AliasMatch ^/(?>web) /opt/app/htdocs\n',
  ]) {
    const warningsWith = (rest) =>
      warningsOf(t, () => fromApacheConfig(alias + rest, { documentRoot: '/opt' }));
    assert.match(warningsWith(SECTIONS)[0].message, /Alias.*cannot follow it/);
    assert.deepEqual(warningsWith('SetOutputFilter DEFLATE'), []);
  }
});
