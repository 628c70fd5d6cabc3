import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { beforeEach, describe } from 'node:test';
import express from 'express';
import deflate, { getEnv } from 'mod-deflate';
import { fromApacheConfig } from 'mod-deflate/apache';
import { PAGE, SMALL, zerosInGzip } from '../support/bodies.mjs';
import { MANUAL_SAMPLES } from '../support/manual.mjs';
import { encode, exchange, sends } from '../support/net.mjs';
import { ALL, test, variable, warningsOf, within } from './support.mjs';
import '../support/empty-cache.mjs';

beforeEach((t) => t.mock.method(process, 'emitWarning', () => {}));

const documentRoot = '/your-server-root';
const run = (text, request, handler = sends(SMALL)) =>
  exchange([fromApacheConfig(text, { documentRoot }), handler], request);
const flagsOf = async (text, request) =>
  JSON.parse(
    (await run(text, request, (req, res) => res.end(JSON.stringify(Object.fromEntries(getEnv(req)))))).text,
  );

test('the main entry does not load this one', () => {
  const script =
    "require('mod-deflate'); Object.keys(require.cache).some((file) => /apache.js$|apache.parse/.test(file))";
  assert.equal(execFileSync(process.execPath, ['-p', script], { encoding: 'utf8' }).trim(), 'false');
});

test('every sample of the manual loads, with no warning', (t) => {
  for (const text of Object.values(MANUAL_SAMPLES)) {
    assert.deepEqual(
      warningsOf(t, () => fromApacheConfig(`${ALL}\n${text}`, { documentRoot })),
      [],
    );
  }
});

describe('which paths are compressed', () => {
  const off = 'SetEnv no-gzip';
  for (const [text, compressed, plain] of [
    ['', [], ['/']],
    [`# was C:\\www\\ \n${ALL}`, ['/'], []],
    [
      within('Location /api', ALL),
      ['/api', '/api/', '/api/x?y', '//api/../api/%78'],
      ['/apiary', '/API', '/'],
    ],
    [within('Location /api/', ALL), ['/api/', '/api/x'], ['/api']],
    [within('Location /*/x', ALL), ['/a/x'], ['/a/b/x', '/a/x/y']],
    [within('Location "/café au lait"', ALL), ['/caf%C3%A9%20au%20lait'], ['/caf%E9', '/%']],
    [within('LocationMatch "^/(a|b)/"', ALL), ['/a/1'], ['/c/a/']],
    [MANUAL_SAMPLES['one directory'], ['/manual/', '/manual/a/b.html'], ['/manuals/a.html', '/']],
    [within('Directory manual', ALL), ['/manual/a'], ['/a']],
    [within('Directory /', ALL), ['/', '/a'], []],
    [within('Files *.htm?', ALL), ['/a/b.html', '/'], ['/a.html/b']],
    [
      within(`Directory ${documentRoot}/a`, within('FilesMatch \\.js$', ALL)),
      ['/a/b.js'],
      ['/b.js', '/a/b.css'],
    ],
    ['AddOutputFilter DEFLATE .JS', ['/a.js', '/a.Js.map'], ['/a.json', '/js']],
    [
      `AddOutputFilter DEFLATE js\n${within('Location /raw', 'AddOutputFilter none js')}`,
      ['/a.js'],
      ['/raw/a.js'],
    ],
    [
      `AddOutputFilterByType DEFLATE text/html\n${within('Location /a', 'AddOutputFilterByType DEFLATE text/css')}`,
      ['/'],
      ['/a'],
    ],
    // Location is merged last, then Files, and a longer Directory after a shorter one.
    [`${within('Location /a', 'UnsetEnv no-gzip')}${within('Files *', off)}${ALL}`, ['/a'], ['/b']],
    [`${within('Files a', 'UnsetEnv no-gzip')}${within('Directory /', off)}${ALL}`, ['/a'], ['/b']],
    [`${within('Directory a', 'UnsetEnv no-gzip')}${within('Directory /', off)}${ALL}`, ['/a/x'], ['/b/x']],
    [within('IfModule deflate_module', within('IfModule !mod_gzip.c', ALL)), ['/'], []],
    [within('IfModule !mod_deflate.c', ALL), [], ['/']],
    [
      `LoadModule ssl_module ssl.so\n${within('IfModule mod_ssl.c', within('VirtualHost *:443', ALL))}`,
      ['/'],
      [],
    ],
  ]) {
    test(JSON.stringify(text), async () => {
      for (const path of [...compressed, ...plain]) {
        assert.equal(
          (await run(text, { path })).coding,
          compressed.includes(path) ? 'gzip' : undefined,
          path,
        );
      }
    });
  }

  test("the text's DocumentRoot, and the whole path under a mount point", async () => {
    const middleware = fromApacheConfig(`DocumentRoot "C:/srv/"\n${within('Directory C:/srv/app', ALL)}`);
    assert.equal(
      (await exchange(express().use('/app', middleware, sends(SMALL)), { path: '/app/x' })).coding,
      'gzip',
    );
  });
});

test('68 bytes stay plain, and 69 of any type do not', async () => {
  for (const [size, coding] of [
    [68, undefined],
    [69, 'gzip'],
  ]) {
    assert.equal(
      (await run(ALL, {}, sends(SMALL.subarray(0, size), { 'Content-Type': undefined }))).coding,
      coding,
    );
  }
});

test('the Deflate directives are the options of the same meaning', async () => {
  const page = sends(PAGE, { ETag: '"v1"' });
  for (const [text, options] of [
    ['DeflateCompressionLevel 1', { level: 1 }],
    ['DeflateMemLevel 1', { memLevel: 1 }],
    ['DeflateWindowSize 4', { windowBits: 4 }],
    ['DeflateAlterETag nochange', { etag: 'keep' }],
    ['DeflateAlterETag Remove', { etag: 'remove' }],
    [MANUAL_SAMPLES['a ratio note'], { notes: 'ratio' }],
    [
      MANUAL_SAMPLES['accurate logging'],
      { notes: { input: 'instream', output: 'outstream', ratio: 'ratio' } },
    ],
  ]) {
    const [ours, direct] = [await run(`${ALL}\n${text}`, {}, page), await exchange([deflate(options), page])];
    assert.deepEqual(
      [ours.raw, ours.headers.etag, ours.locals],
      [direct.raw, direct.headers.etag, direct.locals],
      text,
    );
  }
});

test('flags', async () => {
  const headers = { 'user-agent': 'Old/4.07', 'x-tier-name': 'gold' };
  for (const [text, expected] of [
    ['SetEnv Plain\nBrowserMatch Old matched', { Plain: '', matched: '1' }],
    ['SetEnv NO-GZIP "a b"', { 'no-gzip': 'a b' }],
    ['SetEnv a late\nBrowserMatch Old A=rule', { a: 'rule' }],
    ['SetEnv a\nBrowserMatch Old !a', { a: '' }],
    ['BrowserMatch old a\nBrowserMatchNoCase old/(\\d) b=v$1', { b: 'v4' }],
    ['SetEnvIf ^X-Tier- ^gold$ tier\nSetEnvIfNoCase TIER 1 vip', { tier: '1', vip: '1' }],
    [
      'SetEnvIf Server_Addr ^127 a\nSetEnvIf Remote_Host ^127 b\nSetEnvIf Missing ^$ c',
      { a: '1', b: '1', c: '1' },
    ],
  ]) {
    assert.deepEqual(await flagsOf(text, { headers }), expected, text);
  }
});

test('Vary', async () => {
  for (const [text, expected] of [
    ['Header append Vary A\nHeader merge vary B\nHeader add "Vary" A', 'Accept-Encoding, A, B'],
    ['Header append Vary A env=x\nHeader append Vary B env=!x # why', 'Accept-Encoding, B'],
    ['Header always append Vary A\nHeader set Vary "Accept-Encoding, B"', 'Accept-Encoding, B, A'],
    ['Header set Access-Control-Expose-Headers Vary\nHeader set X-Note "vary by cookie"', 'Accept-Encoding'],
    ['Header set Vary *', '*'],
    ['Header unset Vary', undefined],
  ]) {
    assert.equal((await run(`${ALL}\n${text}`)).headers.vary, expected, text);
  }
});

test('the inflate filters and their limits', async () => {
  const count = (req, res, next) => buffer(req).then((body) => res.end(String(body.length)), next);
  const upload = async (text, path) =>
    (
      await run(
        text,
        { path, method: 'POST', headers: { 'content-encoding': 'gzip' }, body: zerosInGzip(5) },
        count,
      )
    ).text;
  const input = 'AddInputFilter DEFLATE bin\n';
  for (const [text, expected] of [
    [input, 'MOD_DEFLATE_RATIO'],
    [`${input}DeflateInflateRatioBurst 5`, '5242880'],
    [
      `${input}DeflateInflateRatioLimit 2000\n${within('Location /', 'DeflateInflateLimitRequestBody 0')}`,
      '5242880',
    ],
    [`${input}DeflateInflateLimitRequestBody 1000`, 'MOD_DEFLATE_TOO_LARGE'],
    ['AddInputFilter DEFLATE txt', String(zerosInGzip(5).length)],
  ]) {
    assert.equal(await upload(text, '/a.bin'), expected, text);
  }
  const encoded = sends(encode('br', SMALL), { 'Content-Encoding': 'br' });
  for (const [text, coding] of [
    ['SetOutputFilter INFLATE\nDeflateInflateLimitRequestBody 1', undefined],
    ['SetOutputFilter DEFLATE;INFLATE', 'gzip'],
    ['AddOutputFilterByType INFLATE text/html', undefined],
    ['AddOutputFilterByType INFLATE text/css', 'br'],
  ]) {
    const reply = await run(text, {}, encoded);
    assert.deepEqual([reply.coding, reply.body], [coding, SMALL], text);
  }
});

describe('files as people keep them', () => {
  const clean = '# café\n<Location /é>\nSetEnvIf Request_URI ^/é yes\nLogLevel warn\n</Location>\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  for (const [name, text] of Object.entries({
    'a Buffer': Buffer.from(clean),
    'another letter case': clean.replace(/Location|SetEnvIf|Request_URI/g, (word) => word.toUpperCase()),
    quotes: clean.replace('<Location /é', '<Location "/é" ').replace('^/é yes', `'^/é' "yes"`),
    tabs: clean.replaceAll(' ', '\t \t').replaceAll('\n', ' \n\t'),
    'no-break spaces': clean.replaceAll(' ', '\u00a0'),
    'comments at line ends': clean.replace('é>', 'é> # a <b>').replace('yes', "yes # don't"),
    CRLF: clean.replaceAll('\n', '\r\n'),
    CR: clean.replaceAll('\n', '\r'),
    'a byte-order mark': Buffer.from(`\ufeff${clean}`),
    'a byte-order mark in a string': `\ufeff${clean}`,
    'a Latin-1 comment in UTF-8': Buffer.concat([
      Buffer.from('# café\n', 'latin1'),
      Buffer.from(clean.slice(7)),
    ]),
    'continuation lines': clean.replace('# café\n', '').replace(' yes', ' \\\r\n  yes'),
  })) {
    test(name, async () => {
      assert.deepEqual(await flagsOf(text, { path: '/%C3%A9' }), { yes: '1' });
      assert.deepEqual(await flagsOf(text, { path: '/e' }), {});
      assert.deepEqual(fromApacheConfig(text).ignored, [
        { line: 4, directive: 'LogLevel', affectsCompression: false },
      ]);
    });
  }

  for (const [name, bytes] of Object.entries({
    'UTF-16LE': utf16(`\ufeff\r\n${clean}`),
    'UTF-16BE': utf16(`\ufeff${clean}`).swap16(),
    'UTF-16 with no mark': utf16(clean),
    'Latin-1 in a path that we match': Buffer.from(clean, 'latin1'),
  })) {
    test(`${name} gets an error that says what to do`, () =>
      assert.throws(() => fromApacheConfig(bytes), /line \d: .*save (it|the file) as UTF-8/));
  }

  test("Latin-1 in another module's directive loads", () => {
    const { ignored } = fromApacheConfig(
      Buffer.from('AuthName "Accès"\nSetOutputFilter DEFLATE # é', 'latin1'),
    );
    assert.deepEqual(ignored, [{ line: 1, directive: 'AuthName', affectsCompression: false }]);
  });
});

describe('PCRE', () => {
  for (const [regex, matching, other] of [
    ['(?i)^ab', ['AB', 'ab'], ['ba']],
    ['^a(?i)b[c-d]', ['aBD'], ['Abc']],
    ['^(?i:a|[^b])c', ['Ac', 'xc'], ['aC', 'Bc']],
    ['(?i)^a(?-i)b', ['Ab'], ['AB']],
    ['^(a(?i)b)c', ['aBc'], ['aBC']],
    ['(?i)^\\x41[-x]\\Qa.\\E$', ['a-A.', 'AXa.'], ['a-ab', 'a.a.']],
    ['^[[:upper:][:digit:]_]+[[:^alpha:]]$', ['A1_-'], ['a1-', 'AAa']],
    ['^[[:punct:]]+$', ['[\\]~!'], ['a']],
    ['\\Aa\\hb\\z', ['a b'], ['Aahbz']],
    ['^[]a][^]]$', [']b', 'ab'], ['a]']],
    ['^(?P<x>.)(?#note)(?P=x)\\1(?!b)', ['aaa'], ['aab', 'aaab']],
    ['^a{2,3}?\\x{2e}\\\\\\\\', ['aa.\\'], ['a.\\']],
  ]) {
    test(regex, async () => {
      for (const agent of [...matching, ...other]) {
        const flags = await flagsOf(`BrowserMatch ${regex} yes`, { headers: { 'user-agent': agent } });
        assert.equal('yes' in flags, matching.includes(agent), agent);
      }
    });
  }

  for (const regex of [
    'a++',
    '(?>a)',
    '(?R)',
    '(?x)a',
    '(?(1)a|b)',
    '\\K',
    '\\p{L}',
    '(*UTF8)',
    '[[:nope:]]',
    '[:alpha:]',
    '(',
    '[a',
    '[]',
    'a\\',
  ]) {
    test(`${regex} is refused`, () =>
      assert.throws(
        () => fromApacheConfig(`\nBrowserMatch ${regex} yes`),
        /line 2: BrowserMatch: the regex .* cannot be translated/,
      ));
  }
});

describe('errors', () => {
  for (const [text, message] of [
    ['\n<Location />', /line 2: <Location> is not closed/],
    ['<Location />\n</Files>', /line 2: <\/Files> comes while <Location> of line 1 is not closed/],
    ['</Location>', /line 1: <\/Location> closes no section/],
    ['<Location /', /line 1: the tag does not end/],
    [within('Location', ''), /line 1: <Location>: it takes 1 argument, not 0/],
    [within('Location /', within('Location /a', ALL)), /line 2: <Location> is not allowed inside/],
    [
      within('Location /', 'DeflateMemLevel 1'),
      /line 2: DeflateMemLevel: it is not allowed inside a section/,
    ],
    ['A \\\nb\nDeflateCompressionLevel 10', /line 3: DeflateCompressionLevel: .*from 1 to 9, not "10"/],
    ['DeflateBufferSize 8k', /line 1: .*1 or more, not "8k"/],
    ['DeflateAlterETag weak', /one of AddSuffix, NoChange, Remove/],
    ['DeflateFilterNote deflate', /line 1: .*other than 'deflate'/],
    ['DeflateLevel 1', /line 1: DeflateLevel: mod_deflate has no such directive/],
    ['SetOutputFilter', /takes 1 argument, not 0/],
    ['BrowserMatch "a b', /quote at "a is not closed/],
    ['BrowserMatch “a” b', /typographic quotes/],
    ['Header append Vary "a b"', /line 1: Header: field must be/],
    ['BrotliCompressionQuality 12', /from 0 to 11, not "12"/],
    ['AddEncoding "a b" gz', /line 1: AddEncoding: "a b" is not the name of a coding/],
    [within('IfVersion > two', ''), /line 1: <IfVersion>: "two" is not a version/],
    [within('IfVersion => 2', ''), /"=>" is not one of/],
    ['\nDefine a:b c', /line 2: Define: the name a:b must not have a colon/],
    [
      `Define a aaaa\n${`Define a ${variable('a').repeat(2)}\n`.repeat(40)}`,
      /Define: .* over the limit of 1 MB/,
    ],
    ['{"json": true}', /line 1: .* is not a directive/],
    [Buffer.from(ALL, 'utf16le').toString(), /line 1: the text has NUL characters/],
    ['<IfModule a>\n'.repeat(50_000), /line 33: sections nest over 32 deep/],
    ['#'.repeat(2 ** 20 + 1), /over the limit of 1 MB/],
    [undefined, /text must be a string or a Buffer/],
  ]) {
    test(String(message), () => assert.throws(() => fromApacheConfig(text), message));
  }

  test('an unknown option', () =>
    assert.throws(() => fromApacheConfig('', { root: '/' }), /unknown option root/));
});
