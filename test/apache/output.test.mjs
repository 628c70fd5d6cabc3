import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { describe } from 'node:test';
import { fileURLToPath } from 'node:url';
import express from 'express';
import deflate, { getEnv, setEnv } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { accepting, clientFor, encode, exchange, sends, serve, streams } from '../support/net.mjs';
import { ALL, BR, codingOf, only, T, test, within } from './support.mjs';

const BROWSER = accepting('gzip, deflate, br');

describe('types', () => {
  for (const [text, path, type, coding] of [
    [only('application/javascript'), '/a.js', 'text/javascript; charset=utf-8', 'gzip'],
    [only('text/javascript'), '/bundle', 'application/javascript', 'gzip'],
    [only('text/xml'), '/a.xml', 'application/xml', 'gzip'],
    [only('application/javascript'), '/a.json', 'application/json', undefined],
    [only('font/ttf'), '/a.otf', 'font/otf', undefined],
    [`AddType font/truetype .TTF\n${only('font/truetype')}`, '/a.ttf', 'font/ttf', 'gzip'],
    [`AddType text/css own\n${T}`, '/a.own', 'application/octet-stream', 'gzip'],
    [`AddType text/css min\n${T}`, '/a.min.js', 'text/javascript', undefined],
    [`AddType image/png css\n${T}`, '/a.css', 'text/css', undefined],
    [`RemoveType css\n${T}`, '/a.css', 'text/css', undefined],
    [`AddType application/x-httpd-php html\n${T}`, '/a.html', 'text/html', 'gzip'],
    [`ForceType text/css\n${T}`, '/a.png', 'image/png', 'gzip'],
    [
      `ForceType text/css\n${T}\n${within('Files *.png', 'ForceType None')}`,
      '/a.png',
      'image/png',
      undefined,
    ],
    [`ForceType image/png\n${T}`, '/a.html', 'text/html', undefined],
    [`ForceType image/png\n${T}`, '/page', 'text/html', 'gzip'],
    [`ForceType text/html\n${ALL}\nSetEnv gzip-only-text/html 1`, '/a.txt', 'text/plain', 'gzip'],
    ['AddOutputFilter DEFLATE css\nRemoveOutputFilter css', '/a.css', 'text/css', undefined],
  ]) {
    test(`${JSON.stringify(text)} on ${path}`, async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      assert.equal(await codingOf(fromApacheConfig(text), { path }, type), coding);
    });
  }

  test('a later deflate() still overrides them', async () => {
    const rules = fromApacheConfig(`AddType text/css css\n${T}`);
    const page = sends(SMALL, { 'Content-Type': 'text/css' });
    assert.equal(
      (await exchange([rules, deflate({ types: [] }), page], { path: '/a.css' })).notes.skipped,
      'type',
    );
  });
});

describe('brotli', () => {
  const both = `${BR}\n${T}`;
  for (const [text, accepted, type, coding] of [
    [both, 'gzip, br', 'text/html', 'br'],
    [both, 'gzip, BR;q=0.1', 'text/html', 'br'],
    [both, 'gzip, br;q=0.0', 'text/html', 'gzip'],
    [both, 'gzip', 'text/plain', undefined],
    [both, 'br, gzip', 'text/css', 'gzip'],
    [both, 'br', 'text/css', undefined],
    [both, 'br, gzip', 'image/png', undefined],
    [`${T}\n${BR}`, 'br, gzip', 'text/html', 'gzip'],
    [`${T}\n${BR}`, 'br', 'text/html', 'br'],
    [`${both}\nSetEnv No-Brotli`, 'br, gzip', 'text/html', 'gzip'],
    [`${both}\nSetEnv no-gzip`, 'br, gzip', 'text/html', 'br'],
    [`${both}\nSetEnv no-gzip`, 'gzip', 'text/html', undefined],
    [`${both}\nSetEnv force-gzip`, 'br', 'text/html', 'br'],
    [`${both}\nSetEnv force-gzip`, 'identity', 'text/html', 'gzip'],
    [`${both}\nSetEnv force-gzip`, 'identity', 'text/plain', undefined],
  ]) {
    test(`${JSON.stringify(text)}, ${accepted}, ${type}`, async () => {
      assert.equal(await codingOf(fromApacheConfig(text), accepting(accepted), type), coding);
    });
  }

  test('its settings are the options of the same meaning', async () => {
    for (const [text, options] of [
      ['', { brotli: { quality: 5 } }],
      [
        'BrotliCompressionQuality 1\nBrotliAlterETag NoChange\nBrotliFilterNote br',
        { brotli: { quality: 1 }, etag: 'keep', notes: 'br' },
      ],
    ]) {
      const page = sends(PAGE, { ETag: '"v1"' });
      const ours = await exchange(
        [fromApacheConfig(`${both}\nDeflateFilterNote gz\n${text}`), page],
        BROWSER,
      );
      const direct = await exchange([deflate({ encodings: ['br'], ...options }), page], BROWSER);
      assert.deepEqual(
        [ours.raw, ours.headers.etag, ours.locals],
        [direct.raw, direct.headers.etag, direct.locals],
      );
    }
  });

  test("the application's no-gzip stops it, and the text's stays readable", async () => {
    const rules = fromApacheConfig(both);
    for (const steps of [
      [setEnv('no-gzip'), rules],
      [rules, setEnv('no-gzip')],
      [fromApacheConfig(`${both}\nSetEnvIf Request_URI . no-gzip`), setEnv('no-gzip')],
    ]) {
      assert.equal((await exchange([...steps, sends(SMALL)], BROWSER)).notes.skipped, 'no-gzip');
    }
    const setsAgain = (req, _res, next) => getEnv(req).set('no-gzip', '1') && next();
    const flagged = fromApacheConfig(`${both}\nSetEnv no-gzip 1`);
    assert.equal((await exchange([flagged, setsAgain, sends(SMALL)], BROWSER)).notes.skipped, 'no-gzip');
    let env;
    const handler = (req, res) => {
      env = getEnv(req);
      streams(PAGE)(req, res);
    };
    const text = `${both}\nSetEnv no-gzip 2\nHeader append Vary A env=no-gzip`;
    const { coding, body, headers } = await exchange([fromApacheConfig(text), handler], BROWSER);
    assert.deepEqual(
      [coding, body, headers.vary, [...env]],
      ['br', PAGE, 'Accept-Encoding, A', [['no-gzip', '2']]],
    );
  });

  test('a 304 repeats the ETag and Vary of its 200', async (t) => {
    const page = (req, res) => res.set('ETag', '"v1"').type(req.path.slice(1)).send(SMALL);
    for (const [text, path, etag] of [
      [both, '/html', '"v1-br"'],
      [both, '/css', '"v1-gzip"'],
      [`${T}\n${BR}`, '/txt', '"v1-br"'],
      [`${both}\nDeflateAlterETag NoChange`, '/html', '"v1-br"'],
    ]) {
      const { fetch } = await serve(t, express().use(fromApacheConfig(text), page));
      assert.equal((await fetch(path, BROWSER)).headers.etag, etag);
      const { status, headers } = await fetch(path, {
        headers: { ...BROWSER.headers, 'if-none-match': etag },
      });
      assert.deepEqual([status, headers.etag, headers.vary], [304, etag, 'Accept-Encoding']);
    }
  });
});

describe('AddEncoding', () => {
  const rules = fromApacheConfig(`AddEncoding x-gzip svgz .GZ\n${only('image/svg+xml text/css')}`);
  const gzip = encode('gzip', SMALL);

  test('a file is labelled, and left alone', async () => {
    for (const [path, headers] of [
      ['/a.svgz', { 'Content-Type': 'image/svg+xml' }],
      ['/a.css.gz', { 'Content-Type': 'application/gzip' }],
      ['/a.css.gz', { 'Content-Type': 'text/css', 'Content-Encoding': 'gzip' }],
    ]) {
      const { coding, raw } = await exchange([rules, sends(gzip, headers)], { path });
      assert.deepEqual([coding, raw], ['gzip', gzip]);
    }
  });

  test('an error or a fallback page under its name is not', async () => {
    for (const handler of [sends(SMALL, { 'Content-Type': undefined }, 404), sends(SMALL)]) {
      const { coding, raw } = await exchange([rules, handler], { path: '/a.svgz' });
      assert.deepEqual([coding, raw], [undefined, SMALL]);
    }
  });
});

test('the example serves precompressed files as they are, and compresses the rest', async (t) => {
  const files = {
    'a.css': SMALL,
    'a.css.br': encode('br', SMALL),
    'a.css.gz': encode('gzip', SMALL),
    'b.css': SMALL,
  };
  const folder = folderWith(t, files);
  const example = fileURLToPath(new URL('../../examples/precompressed.mjs', import.meta.url));
  const child = spawn(process.execPath, [example, folder], {
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.after(() => child.kill());
  const [url] = await once(createInterface(child.stdout), 'line');
  const { fetch, close } = clientFor(Number(new URL(url).port));
  t.after(close);

  for (const [accepted, name] of [
    ['br', 'a.css.br'],
    ['gzip', 'a.css.gz'],
    ['identity', 'a.css'],
  ]) {
    const { raw, body, headers } = await fetch('/a.css', accepting(accepted));
    assert.deepEqual([raw, body, headers.vary], [files[name], SMALL, 'Accept-Encoding']);
  }
  const { coding, body } = await fetch('/b.css');
  assert.deepEqual([coding, body], ['gzip', SMALL]);
});

test("a configuration's no-gzip affects only DEFLATE, whatever else is mounted", async () => {
  const brotli = 'SetOutputFilter BROTLI_COMPRESS;DEFLATE';
  const flagged = fromApacheConfig(`${brotli}\nSetEnv no-gzip`);
  for (const other of [deflate(), fromApacheConfig(brotli), fromApacheConfig(ALL)]) {
    for (const steps of [
      [flagged, other],
      [other, flagged],
    ]) {
      assert.equal((await exchange([...steps, sends(SMALL)], BROWSER)).coding, 'br');
    }
  }
});
