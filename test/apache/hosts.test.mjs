import assert from 'node:assert/strict';
import { fromApacheConfig } from 'mod-deflate/apache';
import { SMALL } from '../support/bodies.mjs';
import { chain, PROTOCOLS, sends, serve } from '../support/net.mjs';
import { ALL, codingOf, T, test, within } from './support.mjs';

const host = (address, mark, ...lines) =>
  within(`VirtualHost ${address}`, `Header append Vary ${mark}`, ...lines);

for (const protocol of PROTOCOLS) {
  test(`the host is chosen by name, over ${protocol}`, async (t) => {
    const rules = fromApacheConfig(
      [
        `ServerName main.test\n${ALL}`,
        host('*:80', 'redirect', 'ServerName a.test', 'ServerAlias old.test'),
        host('*:8443', 'other-tls', 'ServerName a.test', 'ServerAlias tls.test', 'SSLEngine on'),
        host('*:80', 'plain', 'ServerName tls.test'),
        host('10.0.0.1:443 [::1]:443', 'first', 'ServerName https://First.test:443'),
        host('*:443', 'secure', 'ServerName a.test', 'ServerAlias *.A.test *.*.*.*.deep.test'),
        host('*:443', 'late', 'ServerName www.a.test', 'ServerAlias ?.test'),
        host('named.test:80', 'address', 'ServerName named.example'),
        host('*:80', 'nameless'),
      ].join('\n'),
    );
    const server = await serve(t, chain(rules, sends(SMALL)), protocol);
    for (const [name, mark] of [
      ['a.test', 'secure'],
      ['A.Test.:3000', 'secure'],
      ['www.a.test', 'secure'],
      ['b.test', 'late'],
      ['old.test', 'redirect'],
      ['tls.test', 'other-tls'],
      ['named.test', 'address'],
      ['main.test', 'nameless'],
      ['unknown.example', 'first'],
      ['[::1]:3000', 'first'],
      ['__proto__', 'first'],
      ['a.'.repeat(4000), 'first'],
    ]) {
      const { headers } = await server.fetch('/', {
        headers: { [protocol === 'HTTP/2' ? ':authority' : 'host']: name },
      });
      assert.equal(headers.vary, `Accept-Encoding, ${mark}`, name);
    }
  });
}

test('a whole URL in the request line names the host', async () => {
  const rules = fromApacheConfig(
    within('VirtualHost *', 'ServerName a.test') + within('VirtualHost *', 'ServerName b.test', T),
  );
  assert.equal(await codingOf(rules, { path: 'http://b.test/', headers: { host: 'a.test' } }), 'gzip');
});

test("the main server's Directory sections meet each host's own root", async () => {
  const site = (name) => within('VirtualHost *', `ServerName ${name}`, `DocumentRoot /srv/${name}`);
  const rules = fromApacheConfig(within('Directory /srv/b', T) + site('a') + site('b'));
  assert.equal(await codingOf(rules, { headers: { host: 'a' } }), undefined);
  assert.equal(await codingOf(rules, { headers: { host: 'b' } }), 'gzip');
});

test("a host's types replace the main server's", async () => {
  const rules = fromApacheConfig(
    `${T}\n${within('VirtualHost *', 'AddOutputFilterByType DEFLATE text/plain')}`,
  );
  assert.deepEqual([await codingOf(rules), await codingOf(rules, {}, 'text/plain')], [undefined, 'gzip']);
});
