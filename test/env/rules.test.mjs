import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import express from 'express';
import deflate, { appendVary, browserMatch, getEnv, setEnv, setEnvIf } from 'mod-deflate';
import { SMALL } from '../support/bodies.mjs';
import { chain, exchange, PROTOCOLS, sends, serve } from '../support/net.mjs';

const showFlags = (req, res) => res.end(JSON.stringify(Object.fromEntries(getEnv(req))));
const flagsAfter = async (rules, request) =>
  JSON.parse((await exchange([...rules, showFlags], request)).text);
const byExtension = (req, res) => res.type(req.path.split('.').pop()).send(SMALL);

describe("the manual's samples", () => {
  test('compress only a few types', async (t) => {
    const server = await serve(
      t,
      express().use(deflate({ types: ['text/html', 'text/plain', 'text/xml'] }), byExtension),
    );
    for (const [path, coding] of [['/a.html', 'gzip'], ['/a.txt', 'gzip'], ['/a.css'], ['/a.json']]) {
      assert.equal((await server.fetch(path)).coding, coding, path);
    }
  });

  test('compress everything except images', async (t) => {
    const app = express().use(
      deflate({ types: ['*/*'] }),
      browserMatch(/^Mozilla\/4/, 'gzip-only-text/html'),
      browserMatch(/^Mozilla\/4\.0[678]/, 'no-gzip'),
      browserMatch(/\bMSIE/, '!no-gzip', '!gzip-only-text/html'),
      setEnvIf('Request_URI', /\.(?:gif|jpe?g|png)$/i, 'no-gzip', 'dont-vary'),
      appendVary('User-Agent', { env: '!dont-vary' }),
      byExtension,
    );
    const server = await serve(t, app);
    const both = 'User-Agent, Accept-Encoding';
    for (const [agent, path, coding, vary] of [
      ['Mozilla/5.0', '/a.pdf', 'gzip', both],
      ['Mozilla/5.0', '/a.PNG?size=2', undefined, undefined],
      ['Mozilla/4.7 [en]', '/a.html', 'gzip', both],
      ['Mozilla/4.7 [en]', '/a.css', undefined, 'User-Agent'],
      ['Mozilla/4.06 [en]', '/a.html', undefined, 'User-Agent'],
      ['Mozilla/4.06 (compatible; MSIE 6.0)', '/a.css', 'gzip', both],
    ]) {
      const reply = await server.fetch(path, { headers: { 'user-agent': agent } });
      assert.deepEqual([reply.coding, reply.headers.vary], [coding, vary], `${agent} ${path}`);
    }
  });
});

test('settings are spelt as in Apache', async () => {
  assert.deepEqual(await flagsAfter([setEnv('a', 'b=x=$1', 'c=', 'd'), setEnv('!d')]), {
    a: '1',
    b: 'x=$1',
    c: '',
  });
});

for (const protocol of PROTOCOLS) {
  test(`${protocol}: every kind of attribute`, async () => {
    const copy = (attribute) => setEnvIf(attribute, /^(.*)$/, `${attribute}=$1`);
    const expected = {
      'X-Mode': 'fast',
      Request_URI: '/café/b',
      Request_Method: 'POST',
      Request_Protocol: protocol === 'HTTP/2' ? 'HTTP/2.0' : 'HTTP/1.1',
      Remote_Addr: '127.0.0.1',
      constructor: '',
    };
    const rules = [
      ...Object.keys(expected).map(copy),
      setEnvIf('Host', /^127/, 'host'),
      setEnvIf('host', /1/, 'seen'),
    ];
    const request = {
      protocol,
      method: 'POST',
      path: '/caf%C3%A9//a/../b?q=1',
      headers: { 'x-mode': 'fast' },
    };
    assert.deepEqual(await flagsAfter(rules, request), { ...expected, host: '1', seen: '1' });
    assert.deepEqual(await flagsAfter([setEnv('a=b'), setEnvIf('a', /^b$/, 'c')], { protocol }), {
      a: 'b',
      c: '1',
    });
  });
}

test('Request_URI ignores the mount point, and survives bad escapes and absolute targets', async () => {
  const app = express().use('/api', setEnvIf('Request_URI', /.*/, 'uri=$0'), showFlags);
  for (const [path, uri] of [
    ['/api/%zz%2Epng%', '/api/%zz.png%'],
    ['/api/%E0%A4', '/api/\uFFFD'],
    ['http://localhost/api/a?b', '/api/a'],
  ]) {
    assert.deepEqual(JSON.parse((await exchange(app, { path })).text), { uri });
  }
});

test('the g and y flags do not carry over between requests', async (t) => {
  const server = await serve(t, chain(browserMatch(/bot/g, 'g'), browserMatch(/bot/y, 'y'), showFlags));
  for (let n = 0; n < 3; n += 1) {
    assert.equal((await server.fetch('/', { headers: { 'user-agent': 'bot' } })).text, '{"g":"1","y":"1"}');
  }
});

test('a flag that the handler sets counts, until the head is written', async () => {
  const before = (req, res) => getEnv(req).set('no-gzip', '') && sends(SMALL)(req, res);
  const after = (req, res) => {
    res.writeHead(200, { 'Content-Type': 'text/html' });
    getEnv(req).set('no-gzip', '');
    res.end(SMALL);
  };
  assert.equal((await exchange([deflate(), before])).coding, undefined);
  assert.equal((await exchange([deflate(), after])).coding, 'gzip');
});

test('appendVary', async () => {
  const varyOf = async (...steps) => {
    const handler = (_req, res) =>
      res.writeHead(200, { 'Content-Type': 'text/html', Vary: 'Origin' }).end(SMALL);
    return (await exchange([...steps, handler])).headers.vary;
  };
  assert.equal(await varyOf(appendVary('Cookie, origin')), 'Origin, Cookie');
  assert.equal(await varyOf(appendVary('Cookie', { env: 'a' })), 'Origin');
  assert.equal(await varyOf(appendVary('Cookie', { env: 'a' }), setEnv('a=')), 'Origin, Cookie');
  assert.equal(await varyOf(appendVary('*'), deflate()), '*');
  assert.equal(await varyOf(deflate(), appendVary('*')), '*');
});

test('bad arguments throw at construction', () => {
  for (const setting of ['', '!', '!a=b', '=b', 'a b', 5])
    assert.throws(() => setEnv(setting), /a setting must be/);
  assert.throws(() => browserMatch(/a/), /a setting must be/);
  assert.throws(() => browserMatch(5, 'a'), /regex must be/);
  assert.throws(() => setEnvIf('', /a/, 'a'), /attribute must be/);
  assert.throws(() => appendVary('Bad Name'), /field must be .* not 'Bad Name'/);
  assert.throws(() => appendVary('A', { when: 'x' }), /unknown option when/);
});
