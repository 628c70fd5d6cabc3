// Gives real Apache and this package the same text, and compares their answers.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { fromApacheConfig } from 'mod-deflate/apache';
import { SMALL, zerosInGzip } from '../support/bodies.mjs';
import { MANUAL_SAMPLES } from '../support/manual.mjs';
import { encode } from '../support/net.mjs';
import { configurations } from './arbitrary.mjs';
import { documentRoot, FILES, startApache, startOurs } from './servers.mjs';

const AGENTS = [
  'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0',
  'Mozilla/4.07 [en] (X11; I; Linux)',
  'Mozilla/4.79 [en] (X11; U; Linux)',
  'Mozilla/4.0 (compatible; MSIE 6.0; Windows NT 5.1)',
  undefined,
];
const ACCEPTED = ['gzip, deflate, br', 'GZIP;q=0.5', 'gzip;q=0', 'br', undefined];
const PROXIED = ['/dav-area/page.html', '/dav-area/site.css'];

/** The order and repeats of Vary's fields mean nothing. */
function outcome({ status, coding, headers, body }) {
  const vary = [...new Set(headers.vary?.toLowerCase().split(/\s*,\s*/))].sort().join();
  return { status, coding, vary, body: status === 200 ? body.toString() : undefined };
}

const startBoth = (t, text) => Promise.all([startApache(t, text), startOurs(t, text)]);
const askBoth = (servers, ...request) =>
  Promise.all(servers.map(async (server) => outcome(await server.fetch(...request))));

async function compare(t, text, paths, accepted = ACCEPTED) {
  const servers = await startBoth(t, text);
  for (const path of paths) {
    for (const agent of AGENTS) {
      for (const accept of accepted) {
        const [apache, ours] = await askBoth(servers, path, {
          headers: { 'user-agent': agent, 'accept-encoding': accept },
        });
        const brief = (each) => JSON.stringify({ ...each, body: each.body?.length });
        assert.deepEqual(
          ours,
          apache,
          `${text}\n${path} | ${agent} | ${accept}\nApache ${brief(apache)}\nours   ${brief(ours)}`,
        );
      }
    }
  }
}

const FIXED = {
  // The paths and the host of the samples become this test's own.
  ...Object.fromEntries(
    Object.entries(MANUAL_SAMPLES).map(([name, text]) => [
      name,
      text.replace('/your-server-root', documentRoot).replace(/^ProxyPass .*\n/m, ''),
    ]),
  ),
  "Debian's deflate.conf": readFileSync('/etc/apache2/mods-available/deflate.conf', 'utf8'),
  'no directive': '',
  'inflate, then deflate': 'SetOutputFilter INFLATE;DEFLATE',
  'inflate by type': 'AddOutputFilterByType INFLATE text/css',
  'an index by its extension': 'AddOutputFilter DEFLATE html',
  'SetEnv without a value': 'SetOutputFilter DEFLATE\nSetEnv gzip-only-text/html',
  'every setting':
    'SetOutputFilter DEFLATE\nDeflateCompressionLevel 1\nDeflateMemLevel 2\nDeflateWindowSize 9\nDeflateBufferSize 100\nDeflateAlterETag Remove',
  'a virtual host':
    '<VirtualHost *>\nSetOutputFilter DEFLATE\nUnsetEnv no-gzip\n</VirtualHost>\nSetOutputFilter INFLATE\nSetEnv no-gzip',
  'a continued comment': '# not this: \\\nSetOutputFilter DEFLATE',
};

describe('fixed configurations', () => {
  for (const [name, text] of Object.entries(FIXED)) {
    test(name, (t) =>
      compare(t, text, [...FILES, '/', '/manual/', '/69.txt', '/notes.txt?a.png', ...PROXIED]),
    );
  }
});

describe('random configurations', () => {
  const samples = fc.sample(configurations(documentRoot), {
    seed: Number(process.env.SEED ?? 2224),
    numRuns: Number(process.env.RUNS ?? 100),
  });
  for (const [at, text] of samples.entries())
    test(`number ${at}`, (t) => compare(t, text, FILES, ['gzip', undefined]));
});

const post = (coding, body) => ({ method: 'POST', headers: { 'content-encoding': coding }, body });

describe('the input filter', () => {
  const gzip = encode('gzip', SMALL);
  const filter = MANUAL_SAMPLES['input decompression'];
  for (const [name, text, request, status] of [
    ['gzip', filter, post('gzip', gzip), 200],
    ['a plain body', filter, post(undefined, SMALL), 200],
    ['another location', filter.replace('dav-area', 'dav'), post('gzip', gzip), 200],
    ['plain bytes labelled gzip', filter, post('gzip', SMALL), 400],
    ['within the limit', `${filter}\nDeflateInflateLimitRequestBody 3000`, post('gzip', gzip), 200],
    ['over the limit', `${filter}\nDeflateInflateLimitRequestBody 2999`, post('gzip', gzip), 413],
  ]) {
    test(name, async (t) => {
      const [apache, ours] = await askBoth(await startBoth(t, text), '/dav-area/echo', request);
      assert.deepEqual([ours, ours.status], [apache, status]);
    });
  }
});

describe('both refuse', () => {
  for (const text of [
    'DeflateCompressionLevel 0',
    'DeflateMemLevel 10',
    'DeflateWindowSize 16',
    'DeflateBufferSize 0',
    'DeflateInflateRatioBurst 0',
    'DeflateAlterETag Weak',
    'DeflateFilterNote Total all',
    'DeflateEverything On',
    'BrowserMatch ( no-gzip',
    'Header append Vary Cookie unless=x',
    '<Location />',
    '<Location />\nDeflateCompressionLevel 1\n</Location>',
    '<Location />\nDeflateAlterETag Remove\n</Location>',
    '<Location />\n<Files a>\nSetEnv a\n</Files>\n</Location>',
  ]) {
    test(JSON.stringify(text), async (t) => {
      await assert.rejects(startApache(t, text), /Apache refused/);
      assert.throws(() => fromApacheConfig(text), /line \d/);
    });
  }
});

// Each of these is a row in docs/apache.md.
describe('deliberate differences', () => {
  const all = 'SetOutputFilter DEFLATE\nSetInputFilter DEFLATE';
  const accepting = (header) => ({ headers: { 'accept-encoding': header } });
  for (const [name, text, path, request, field, expected] of [
    ['a wildcard', all, '/notes.txt', accepting('*'), 'coding', [undefined, 'gzip']],
    ['x-gzip', all, '/notes.txt', accepting('x-gzip'), 'coding', [undefined, 'gzip']],
    [
      'identity preferred',
      all,
      '/notes.txt',
      accepting('identity, gzip;q=0.1'),
      'coding',
      ['gzip', undefined],
    ],
    ['68 bytes stay plain in both', all, '/68.txt', {}, 'coding', [undefined, undefined]],
    ['Vary on 68 bytes', all, '/68.txt', {}, 'vary', ['', 'accept-encoding']],
    ['force-gzip on 68 bytes', `${all}\nSetEnv force-gzip`, '/68.txt', {}, 'coding', [undefined, 'gzip']],
    [
      'an escaped Request_URI',
      `${all}\nSetEnvIf Request_URI txt$ no-gzip`,
      '/notes.%74xt',
      {},
      'coding',
      ['gzip', undefined],
    ],
    [
      'the case of a header regex',
      `${all}\nSetEnvIf ^ACCEPT-.* . no-gzip`,
      '/notes.txt',
      {},
      'coding',
      ['gzip', undefined],
    ],
    [
      'a rule on a flag that the rule before has set',
      `${all}\nSetEnvIf a ^$ a\nSetEnvIf a 1 no-gzip`,
      '/notes.txt',
      {},
      'coding',
      ['gzip', undefined],
    ],
    [
      'UnsetEnv where two sections of one kind meet',
      `${all}\nSetEnv no-gzip\n${'<Location />\nUnsetEnv no-gzip\n</Location>\n'.repeat(2)}`,
      '/notes.txt',
      {},
      'coding',
      [undefined, 'gzip'],
    ],
    [
      'Directory on a proxied path',
      '<Directory />\nSetOutputFilter INFLATE\n</Directory>',
      PROXIED[0],
      {},
      'coding',
      ['gzip', undefined],
    ],
    [
      'the label of an inflated upload',
      all,
      '/dav-area/label',
      post('gzip', encode('gzip', SMALL)),
      'body',
      ['gzip', ''],
    ],
    [
      'types in a virtual host',
      'AddOutputFilterByType DEFLATE text/plain\n<VirtualHost *>\nAddOutputFilterByType DEFLATE text/html\n</VirtualHost>',
      '/notes.txt',
      {},
      'coding',
      [undefined, 'gzip'],
    ],
    [
      'Location on an index',
      '<Location /index.html>\nSetOutputFilter DEFLATE\n</Location>',
      '/',
      {},
      'coding',
      ['gzip', undefined],
    ],
    [
      'two gzip members',
      all,
      '/dav-area/echo',
      post('gzip', Buffer.concat([encode('gzip', 'a'), encode('gzip', 'b')])),
      'status',
      [400, 200],
    ],
    ['an unknown request coding', all, '/dav-area/echo', post('lzma', SMALL), 'status', [200, 415]],
    ['a sparse upload', all, '/dav-area/echo', post('gzip', zerosInGzip(1)), 'status', [400, 200]],
  ]) {
    test(name, async (t) => {
      const outcomes = await askBoth(await startBoth(t, text), path, request);
      assert.deepEqual(
        outcomes.map((each) => each[field]),
        expected,
      );
    });
  }
});
