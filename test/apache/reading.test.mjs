import assert from 'node:assert/strict';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { describe } from 'node:test';
import { pathToFileURL } from 'node:url';
import { fromApacheConfig, fromApacheFile } from 'mod-deflate/apache';
import { folderWith } from '../support/files.mjs';
import { ALL, codingOf, T, test, variable, warningsOf, within } from './support.mjs';

/** Returns the path of main.conf. The brackets in its folder's name must not be taken for a pattern. */
const tree = (t, files) => join(folderWith(t, files, join(tmpdir(), 'mod-deflate-[conf]-')), 'main.conf');

const hasDevices = process.platform !== 'win32';

describe('Include', () => {
  const files = {
    ...Object.fromEntries(
      ['d/9.conf', 'd/10.conf', 'd/.hidden.conf', 'd/a.bak', 'd/sub/b.conf'].map((name) => [
        name,
        'Listen 80',
      ]),
    ),
    'd/dangling.conf': { linkTo: 'gone' },
    ...(hasDevices && { 'd/off.conf': { linkTo: '/dev/null' } }),
  };
  for (const [text, read] of [
    ['Include d/*.conf', ['d/10.conf', 'd/9.conf']],
    ['Include "d/"', ['d/.hidden.conf', 'd/10.conf', 'd/9.conf', 'd/a.bak', 'd/sub/b.conf']],
    ['Include ?/*/[a-c].conf', ['d/sub/b.conf']],
    ['ServerRoot d/sub\nInclude b.conf\nInclude ../9.conf', ['d/sub/b.conf', 'd/9.conf']],
    ['Include d/9.conf\nInclude d/9.conf', ['d/9.conf']],
    [`Define N 10\nInclude d/${variable('N')}.conf`, ['d/10.conf']],
    ['IncludeOptional none/*.conf\nIncludeOptional none.conf\nIncludeOptional d/*.none', []],
    [within('IfVersion < 2', 'Include none.conf'), []],
  ]) {
    test(JSON.stringify(text), (t) => {
      const main = tree(t, { ...files, 'main.conf': `${T}\n${text}` });
      assert.deepEqual(
        fromApacheFile(main).ignored,
        read.map((name) => ({
          file: join(dirname(main), name),
          line: 1,
          directive: 'Listen',
          affectsCompression: false,
        })),
      );
    });
  }

  test('it holds in its section, and starts from the same folder at any depth', async (t) => {
    const main = tree(t, {
      'main.conf': within('Location /a', 'Include d/outer.conf'),
      'd/outer.conf': 'Include inner.conf',
      'inner.conf': `\ufeff${T}\r\n`,
    });
    for (const path of [main, relative('.', main), pathToFileURL(main)]) {
      const rules = fromApacheFile(path);
      assert.deepEqual([await codingOf(rules, { path: '/a' }), await codingOf(rules)], ['gzip', undefined]);
    }
  });

  test('warnings name the file', (t) => {
    const main = tree(t, {
      'main.conf': 'Include a.conf',
      'a.conf': `\nIncludeOptional ${variable('NO_DIR')}/*`,
    });
    const [ignored, noFilter] = warningsOf(t, () => fromApacheFile(main));
    assert.match(ignored.message, /IncludeOptional \(.*a\.conf, line 2\): .*NO_DIR} has no value/);
    assert.ok(noFilter.message.includes(main));
  });

  const half = '#'.repeat(2 ** 19);
  const chain = Object.fromEntries(Array.from({ length: 40 }, (_, at) => [at, `Include ${at + 1}`]));
  for (const [main, others, message] of [
    ['\nInclude none.conf', {}, /main\.conf, line 2: Include: nothing is at .*none\.conf.*IncludeOptional/],
    ['Include *.none', {}, /main\.conf, line 1: Include: nothing is at .*\*\.none/],
    ['Include a', { a: '\nInclude b', b: { linkTo: 'main.conf' } }, /a, line 2: Include: it makes a cycle/],
    ['Include d', { 'd/up': { linkTo: '.' } }, /line 1: Include: the link .*up makes a cycle/],
    ['Include 0', chain, /Include: files nest over 32 deep/],
    ['Include a', { a: '\n\nDeflateMemLevel 0' }, /configuration, [^,]*a, line 3: DeflateMemLevel/],
    ['Include a\n</Location>', { a: '' }, /main\.conf, line 2: <\/Location> closes no section/],
    ['Include a', { a: '<Location />' }, /configuration, [^,]*a, line 1: <Location> is not closed/],
    ['Include a\nInclude b', { a: half, b: half }, /line 2: Include: .*b brings .* over the limit of 1 MB/],
    ['ServerRoot /no/such\nIncludeOptional *.conf', {}, /line 2: .*ServerRoot .*no[\\/]such is not a folder/],
    [`Include ${variable('NO_DIR')}/a`, {}, /line 1: Include: .*NO_DIR} has no value/],
    ...(hasDevices ? [['Include /dev/zero', {}, /line 1: Include: \/dev\/zero is not a regular file/]] : []),
  ]) {
    test(String(message), (t) =>
      assert.throws(() => fromApacheFile(tree(t, { 'main.conf': main, ...others })), message),
    );
  }

  test('a relative DocumentRoot starts from ServerRoot', async (t) => {
    const text = `DocumentRoot htdocs\n${within('DirectoryMatch /mod-deflate-[^/]*/htdocs/', T)}`;
    const main = tree(t, { 'main.conf': text });
    assert.equal(await codingOf(fromApacheFile(main)), 'gzip');
  });

  test('an error has the file and the line', (t) => {
    const file = tree(t, { 'main.conf': '\nDeflateMemLevel 0' });
    assert.throws(() => fromApacheFile(file), { name: 'SyntaxError', file, line: 2 });
  });

  test('a bad path', (t) => {
    const absent = tree(t, {});
    assert.throws(() => fromApacheFile(absent), /cannot read the Apache configuration .*main\.conf: ENOENT/);
    assert.throws(() => fromApacheFile(dirname(absent)), /is not a regular file/);
    assert.throws(() => fromApacheFile(Buffer.from(T)), /path must be a path/);
  });
});

describe('variables and conditions', () => {
  process.env.MOD_DEFLATE_TEST_FILTER = 'DEFLATE';
  const fromEnvironment = `SetOutputFilter ${variable('MOD_DEFLATE_TEST_FILTER')}`;
  const when = (tag, before = '') => `${before}\n${within(tag, ALL)}`;
  for (const [text, isOn] of [
    [
      `Define SITE /srv/a\nDocumentRoot ${variable('SITE')}\n${within(`Directory "${variable('SITE')}"`, ALL)}`,
      true,
    ],
    [fromEnvironment, true],
    [`Define MOD_DEFLATE_TEST_FILTER INFLATE\n${fromEnvironment}`, false],
    [`Define MOD_DEFLATE_TEST_FILTER INFLATE\nUnDefine MOD_DEFLATE_TEST_FILTER\n${fromEnvironment}`, true],
    [`${ALL} # was ${variable('NO_FILTER')}`, true],
    [within(`VirtualHost *:${variable('NO_PORT')}`, ALL), true],
    [within('IfModule mod_ssl.c', within('VirtualHost *:443', ALL)), true],
    [when('IfModule php_module'), false],
    [when('IfModule mod_php.c', 'LoadModule php_module libphp.so'), true],
    [when('IfDefine A', 'Define A'), true],
    [when('IfDefine !A', 'Define A\nUnDefine A'), true],
    [when('IfDefine A', within('IfDefine B', 'Define A')), false],
    [when('IfVersion >= 2.4.10'), true],
    [when('IfVersion 2.4'), false],
    [when('IfVersion !~ ^2\\.2'), true],
    [when(`IfFile "${process.execPath}"`), true],
    [when('IfFile !"/no such"'), true],
    [when('IfDirective RewriteEngine'), true],
    [when('IfDirective DeflateNothing'), false],
    [when('IfSection !VirtualHost'), false],
  ]) {
    test(JSON.stringify(text), async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      assert.equal(await codingOf(fromApacheConfig(text)), isOn ? 'gzip' : undefined);
    });
  }
});
