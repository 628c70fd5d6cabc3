// Runs the Apache entry with the paths of Windows, on any system. Drive C stands for the root of the real disk.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import Module, { createRequire } from 'node:module';
import { join, win32 } from 'node:path';
import { folderWith } from '../support/files.mjs';
import { ALL, codingOf, test, within } from './support.mjs';

const onDriveC = (...paths) => win32.resolve(`C:${process.cwd()}`, ...paths);
const onDisk = (path) => onDriveC(path).slice(2).replaceAll('\\', '/');
const READERS = ['existsSync', 'readdirSync', 'readFileSync', 'statSync'];
const AS_ON_WINDOWS = {
  'node:path': { ...win32, resolve: onDriveC },
  'node:fs': {
    ...Object.fromEntries(READERS.map((name) => [name, (path) => fs[name](onDisk(path))])),
    realpathSync: (path) => onDriveC(fs.realpathSync(onDisk(path))),
  },
};

const load = Module._load;
if (process.platform !== 'win32') {
  Module._load = (name, parent, ...rest) =>
    (parent?.filename?.includes('/dist/apache/') && AS_ON_WINDOWS[name]) || load(name, parent, ...rest);
}
const { fromApacheConfig, fromApacheFile } = createRequire(import.meta.url)('mod-deflate/apache');
Module._load = load;

async function assertCoversDownloads(rules) {
  const codings = [await codingOf(rules, { path: '/downloads/a' }), await codingOf(rules)];
  assert.deepEqual(codings, ['gzip', undefined]);
}

test('the paths are those of Windows', () =>
  assert.throws(() => fromApacheFile('/no/such.conf'), /configuration [A-Z]:\\no\\such\.conf/));

for (const [documentRoot, section] of [
  ['/var/www/html', 'Directory /var/www/html/downloads'],
  ['/var/www/html/', 'DirectoryMatch ^/var/www/html/downloads/'],
  ['/var/www/a/../html', 'Directory /var/*/html/downloads'],
  ['C:\\www', 'Directory C:/www/downloads'],
  ['public', 'Directory downloads'],
  ['\\\\host\\share', 'Directory //host/share/downloads'],
]) {
  test(`<${section}> under ${documentRoot}`, async () => {
    await assertCoversDownloads(fromApacheConfig(within(section, ALL), { documentRoot }));
    const declared = `DocumentRoot ${documentRoot.replaceAll('\\', '/')}\n${within(section, ALL)}`;
    await assertCoversDownloads(fromApacheConfig(declared));
  });
}

for (const serverRoot of ['/usr/local/apache2', 'D:/Apache24']) {
  test(`a relative DocumentRoot under the ServerRoot ${serverRoot}`, (t) => {
    const section = within(`Directory ${serverRoot}/htdocs/downloads`, ALL);
    const folder = folderWith(t, {
      'main.conf': `ServerRoot ${serverRoot}\nDocumentRoot htdocs\n${section}`,
    });
    return assertCoversDownloads(fromApacheFile(join(folder, 'main.conf')));
  });
}

test('Include and IfFile find their files', (t) => {
  const folder = folderWith(t, {
    'main.conf': 'ServerRoot conf\nDocumentRoot /www\nInclude sites/*.conf',
    'conf/sites/a.conf': within('Directory /www/downloads', within('IfFile rules/b', 'Include rules/')),
    'conf/rules/b': ALL,
  });
  return assertCoversDownloads(fromApacheFile(join(folder, 'main.conf')));
});
