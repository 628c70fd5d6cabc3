// Gives real Apache and this package the same text, and compares their answers.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe } from 'node:test';
import fc from 'fast-check';
import { fromApacheConfig, fromApacheFile } from 'mod-deflate/apache';
import { SMALL, zerosInGzip } from '../support/bodies.mjs';
import { MANUAL_SAMPLES } from '../support/manual.mjs';
import { accepting, encode, exchange, post, sends } from '../support/net.mjs';
import { configurations } from './arbitrary.mjs';
import { BINARY, documentRoot, FILES, keep, MODULES, startApache, startOurs } from './servers.mjs';
import { BR, only, T, test, variable, within } from './support.mjs';

const AGENTS = [
  'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0',
  'Mozilla/4.07 [en] (X11; I; Linux)',
  'Mozilla/4.79 [en] (X11; U; Linux)',
  'Mozilla/4.0 (compatible; MSIE 6.0; Windows NT 5.1)',
  undefined,
];
const ACCEPTED = [
  'gzip, deflate, br',
  'GZIP;q=0.5',
  'gzip;q=0',
  'br',
  'gzip, br;q=0.1',
  'gzip, br;q=0',
  undefined,
];
const PROXIED = ['/dav-area/page.html', '/dav-area/site.css'];
const STORED_ENCODED = /^\/dav-area\/|\.(?:svgz|gz)$/;

/** The order and repeats of Vary's fields mean nothing. */
function outcome({ status, coding, headers, body }) {
  const vary = [...new Set(headers.vary?.toLowerCase().split(/\s*,\s*/))].sort().join();
  return { status, coding, vary, body: status === 200 ? body.toString() : undefined };
}

const startBoth = (t, text) => Promise.all([startApache(t, text), startOurs(t, text)]);
const askBoth = (servers, ...request) =>
  Promise.all(servers.map(async (server) => outcome(await server.fetch(...request))));

/** Several agents share the hosts out. A single one tries them all. */
async function compare(t, text, paths, { accepted = ACCEPTED, agents = AGENTS, hosts = ['localhost'] } = {}) {
  const servers = await startBoth(t, text);
  const clients = accepted.flatMap((accept, first) =>
    agents.length > 1
      ? agents.map((agent, second) => [accept, agent, hosts[(first + second) % hosts.length]])
      : hosts.map((host) => [accept, agents[0], host]),
  );
  for (const path of paths) {
    for (const [accept, agent, host] of clients) {
      const [apache, ours] = await askBoth(servers, path, {
        headers: { host, 'user-agent': agent, 'accept-encoding': accept },
      });
      // The deliberate difference "Vary on a response that is encoded already".
      if (STORED_ENCODED.test(path) && ours.coding && !apache.vary.includes('accept-encoding'))
        ours.vary = ours.vary.replace(/^accept-encoding,?/, '');
      const brief = (each) => JSON.stringify({ ...each, body: each.body?.length });
      assert.deepEqual(
        ours,
        apache,
        `${text}\n${host}${path} | ${agent} | ${accept}\nApache ${brief(apache)}\nours   ${brief(ours)}`,
      );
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

process.env.MOD_DEFLATE_TEST_TYPE = 'text/plain';

for (const [name, text] of Object.entries({
  'enabled/10-first.conf': 'SetOutputFilter DEFLATE',
  'enabled/9-second.conf': 'SetOutputFilter BROTLI_COMPRESS',
  'enabled/z.conf.bak': T,
  'enabled/.hidden.conf': 'SetEnv no-brotli',
  'sites/a/site.conf': `Include ${keep('snippet', T)}`,
  'sites/b/site.conf': only('text/plain'),
})) {
  keep(name, text);
}

const KEPT = {
  'the older names of types': only('application/javascript text/xml image/x-icon application/x-font-ttf'),
  'AddType to a listed type': `AddType "application/x-own; charset=utf-8" .TTF json min\n${only('application/x-own')}`,
  'AddType away from a listed type': `AddType application/octet-stream css\nRemoveType html\n${T}`,
  'a type that only a Files section gives back': `${T}\nRemoveType html css\n${within('FilesMatch ^index', 'AddType text/html html')}`,
  ForceType: `${T}\n${within('Location /', 'ForceType text/css')}${within('Location /manual', 'ForceType image/png')}${within('Location /api', 'ForceType None')}`,
  'a redirecting host and a secure one':
    within('VirtualHost *:80', 'ServerName a.test', 'Redirect / https://a.test/') +
    within('VirtualHost *:443', 'ServerName a.test', T),
  'hosts by name':
    within('VirtualHost *:443', 'ServerName first.test', only('text/plain')) +
    within('VirtualHost *:443', 'ServerName https://A.test:443', 'ServerAlias *.b.test ?.c.test', T) +
    within('VirtualHost *:443', 'ServerName www.b.test', 'ServerAlias b.test', BR),
  'a host without a name': `ServerName a.test\n${within('VirtualHost *:443', 'ServerName b.test')}${within('VirtualHost *:443', T)}`,
  'a document root for each host':
    within(`Directory ${documentRoot}/manual`, T) +
    within('VirtualHost *:443', 'ServerName b.test', `DocumentRoot ${documentRoot}/manual`) +
    within('VirtualHost *:443', 'ServerName a.test'),
  "a host's types replace the server's": `${only('text/plain')}\n${within('VirtualHost *', T)}`,
  'a host in IfModule': within('IfModule mod_ssl.c', within('VirtualHost *:443', T)),
  'Include with a wildcard':
    'IncludeOptional enabled/*.conf\nIncludeOptional absent/*.conf\nIncludeOptional absent',
  'Include of a folder': 'Include enabled',
  'Include with a wildcard for folders': 'Include sites/[ab]/*.conf',
  'Include in a section': within('Location /manual', 'Include sites/'),
  Define: `Define SITE ${documentRoot}\nDefine DOCS ${variable('SITE')}/manual\n${within(`Directory "${variable('DOCS')}"`, T)}`,
  'a variable of the environment': only(variable('MOD_DEFLATE_TEST_TYPE')),
  'Define before the environment': `Define MOD_DEFLATE_TEST_TYPE "text/css text/xml"\n${only(variable('MOD_DEFLATE_TEST_TYPE'))}`,
  'brotli first': `${BR}\n${T}\nBrotliCompressionQuality 2`,
  'gzip first': `${T}\n${BR}`,
  'brotli alone': 'SetOutputFilter BROTLI_COMPRESS',
  ...Object.fromEntries(
    ['no-brotli', 'no-gzip', 'force-gzip', 'gzip-only-text/html'].map((flag) => [
      `brotli with ${flag}`,
      `${BR}\n${T}\nSetEnv ${flag} 1\nHeader append Vary Cookie env=${flag}`,
    ]),
  ),
  AddEncoding: `AddEncoding gzip svgz\nAddEncoding x-gzip .gz\n${only('image/svg+xml text/css')}`,
  'AddEncoding and INFLATE': 'AddEncoding gzip svgz gz\nSetOutputFilter INFLATE',
  removals: `AddEncoding gzip svgz\nAddOutputFilter DEFLATE css\n${within('Location /', 'RemoveEncoding svgz', 'RemoveOutputFilter css txt', 'AddOutputFilter DEFLATE txt js')}`,
  'an unrelated flag in a skipped section': `${T}\n${within('If "true"', 'SetEnv APP_MODE live')}`,
};

describe('files as people keep them', () => {
  const names = [
    'a.test',
    'A.TEST.:8080',
    'b.test',
    'www.b.test',
    'x.y.b.test',
    'x.c.test',
    'xy.c.test',
    '[::1]',
  ];
  for (const [name, text] of Object.entries(KEPT)) {
    const hasHosts = text.includes('ServerName');
    const paths = hasHosts
      ? ['/index.html', '/notes.txt'].slice(0, name.includes('root') ? 1 : 2)
      : [...FILES, '/site.css.gz'];
    // Apache spells x-gzip as configured for a client that names neither form.
    const accepted = text.includes('x-gzip') ? ['gzip'] : ACCEPTED;
    test(name, (t) =>
      compare(t, text, paths, { accepted, agents: [undefined], hosts: hasHosts ? names : undefined }),
    );
  }

  for (const condition of [
    ...['mod_brotli.c', '!ssl_module', 'mod_php.c', '!mod_php.c'].map((each) => `IfModule ${each}`),
    ...['ON', '!ON', 'on', 'OFF', '!OFF', 'MOD_DEFLATE_TEST_TYPE'].map((each) => `IfDefine ${each}`),
    ...['2.4', '> 2.4', '<= 2.4', '!< 2.2.9', '>= 3', '== /^2.4/', '!~ ^2\\.4'].map(
      (each) => `IfVersion ${each}`,
    ),
    ...['types', '!types', '!"absent file"', 'logs'].map((each) => `IfFile ${each}`),
    ...['SSLEngine', '!deflatealteretag', 'DeflateNothing', '!php_value'].map(
      (each) => `IfDirective ${each}`,
    ),
    ...['VirtualHost', '!If', 'Perl'].map((each) => `IfSection ${each}`),
  ]) {
    const text = `Define ON\nDefine OFF\nUnDefine OFF\n${within(condition, T)}`;
    test(condition, (t) => compare(t, text, ['/index.html'], { accepted: ['gzip'], agents: [undefined] }));
  }

  for (const text of [
    `${BR}\n${T}\nBrotliAlterETag Remove`,
    `${BR}\n${T}\nDeflateAlterETag Remove`,
    `${T}\nDeflateAlterETag Remove\n${within('VirtualHost *', 'ServerName a.test')}`,
    `${T}\nDeflateAlterETag Remove\n${within('VirtualHost *', 'DeflateCompressionLevel 1')}`,
  ]) {
    test(`the ETag of ${JSON.stringify(text)}`, async (t) => {
      const [apache, ours] = await startBoth(t, text);
      for (const accept of ['gzip', 'br']) {
        const hasEtag = async ({ fetch }) =>
          'etag' in (await fetch('/index.html', { headers: { 'accept-encoding': accept } })).headers;
        assert.equal(await hasEtag(ours), await hasEtag(apache), accept);
      }
    });
  }

  test('every module and directive that Apache has here is known to ship with it', () => {
    const modules = readdirSync(MODULES).flatMap((file) => /^mod_(\w+)\.so$/.exec(file)?.[1] ?? []);
    const loads = modules
      .filter((name) => !/^mpm_(?!event)/.test(name))
      .map((name) => `LoadModule ${name}_module ${MODULES}/mod_${name}.so`);
    const file = `${documentRoot}/../${keep('all.conf', [...loads, 'ErrorLog /dev/null'].join('\n'))}`;
    const directives = execFileSync(BINARY, ['-f', file, '-L'], { encoding: 'utf8' }).match(
      /^\S+(?= \(\w+\.c\))/gm,
    );
    assert.ok(directives.length > 500);
    const conditions = [
      ...modules.map((name) => `IfModule mod_${name}.c`),
      ...directives.map((name) =>
        name.startsWith('<') ? `IfSection ${name.replace(/\W/g, '')}` : `IfDirective ${name}`,
      ),
    ];
    const isUnknown = (tag) => fromApacheConfig(within(tag) + T).ignored.length > 0;
    assert.deepEqual(conditions.filter(isUnknown), []);
  });
});

describe('aliases', () => {
  const at = (path) => join(documentRoot, '..', path);
  for (const name of ['opt/page.html', 'opt/sub/page.html', 'other/page.html'])
    keep(name, 'Hello. '.repeat(300));
  const off = (tag) => `SetOutputFilter DEFLATE\n${within(tag, 'SetEnv no-gzip')}`;
  const on = (tag) => within(tag, 'SetOutputFilter DEFLATE');
  const paths = ['/web/page.html', '/web/sub/page.html', '/website/page.html', '/web/a.txt', '/index.html'];
  for (const text of [
    `Alias /web/ ${at('opt/')}\n${on(`Directory ${at('opt')}`)}`,
    `Alias /web ${at('opt')}\n${off(`Directory ${at('opt/sub')}`)}`,
    `Alias /web ${at('opt')}\n${on(`Directory ${documentRoot}`)}`,
    `Alias /web opt\n${on('DirectoryMatch /opt/sub')}`,
    `Alias /web/sub ${at('other')}\nAlias /web ${at('opt')}\n${on(`Directory ${at('other')}`)}`,
    `Alias /web ${at('opt')}\nAlias /web/sub ${at('other')}\n${on(`Directory ${at('other')}`)}`,
    `Alias /web/a.txt ${at('opt/page.html')}\n${on('Files page.html')}`,
    `AliasMatch (?i)^/WEB(?:site)?/(.*) ${at('opt/$1')}\n${off(`Directory ${at('opt/sub')}`)}`,
    `AliasMatch ^/web/ ${at('other/page.html')}\n${on(`Directory ${at('other')}`)}`,
    `Alias /web ${at('opt')}\n${on(`Directory ${at('other')}`)}${within('VirtualHost *', `Alias /web ${at('other')}`)}`,
  ]) {
    test(JSON.stringify(text.replaceAll(at(''), '')), async (t) => {
      t.mock.method(process, 'emitWarning', () => {});
      const apache = await startApache(t, text);
      // Our side serves no aliased files, so it answers every path.
      const rules = fromApacheFile(at(keep('ours.conf', `DocumentRoot ${documentRoot}\n${text}`)));
      let found = 0;
      for (const path of paths) {
        const { status, coding } = await apache.fetch(path);
        if (status !== 200) continue;
        found += 1;
        assert.equal((await exchange([rules, sends(SMALL)], { path })).coding, coding, path);
      }
      assert.ok(found > 1);
    });
  }
});

describe('random configurations', () => {
  const samples = fc.sample(configurations(documentRoot, keep), {
    seed: Number(process.env.SEED ?? 2224),
    numRuns: Number(process.env.RUNS ?? 100),
  });
  for (const [at, text] of samples.entries())
    test(`number ${at}`, (t) =>
      compare(t, text, FILES, {
        accepted: ['gzip', 'gzip, br', 'br', undefined],
        hosts: ['a.test', 'b.test', 'd.test'],
      }));
});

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
    'BrotliCompressionQuality 12',
    'Define a:b c',
    '<IfVersion >= two>\n</IfVersion>',
    '<IfVersion => 2>\n</IfVersion>',
    'AddEncoding gzip',
    'Include absent.conf',
    'Include enabled/*.absent',
    `Include ${keep('cycle.conf', 'Include cycle.conf')}`,
    '<Location />\nBrotliCompressionQuality 1\n</Location>',
    '<Location />',
    '<Location />\nDeflateCompressionLevel 1\n</Location>',
    '<Location />\nDeflateAlterETag Remove\n</Location>',
    '<Location />\n<Files a>\nSetEnv a\n</Files>\n</Location>',
  ]) {
    test(JSON.stringify(text), async (t) => {
      await assert.rejects(startApache(t, text), /Apache refused/);
      assert.throws(() => startOurs(t, text), /\.conf, line \d/);
    });
  }
});

// Each of these is a row in docs/apache-reference.md.
describe('deliberate differences', () => {
  const all = 'SetOutputFilter DEFLATE\nSetInputFilter DEFLATE';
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
    ['Vary on a response that is encoded already', all, PROXIED[0], {}, 'vary', ['', 'accept-encoding']],
    [
      "a user's own response for another site",
      all,
      '/dav-area/echo',
      post(undefined, SMALL, { cookie: 'id=1', 'sec-fetch-site': 'cross-site' }),
      'coding',
      ['gzip', undefined],
    ],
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
      '68 bytes for brotli after gzip',
      'SetOutputFilter DEFLATE;BROTLI_COMPRESS',
      '/68.txt',
      accepting('gzip, br'),
      'coding',
      ['br', undefined],
    ],
    [
      '68 bytes for brotli in both',
      'SetOutputFilter BROTLI_COMPRESS',
      '/68.txt',
      accepting('br'),
      'coding',
      ['br', 'br'],
    ],
    [
      "a name of the type that Apache's table lacks",
      only('text/javascript'),
      '/app.min.js',
      {},
      'coding',
      [undefined, 'gzip'],
    ],
    [
      'a module that ships but is not loaded',
      within('IfModule mod_rewrite.c', T),
      '/index.html',
      {},
      'coding',
      [undefined, 'gzip'],
    ],
    [
      'a host of another port',
      within('VirtualHost *:80', T),
      '/index.html',
      {},
      'coding',
      [undefined, 'gzip'],
    ],
    [
      'a removal outside sections',
      'AddOutputFilter DEFLATE txt\nRemoveOutputFilter txt',
      '/notes.txt',
      {},
      'coding',
      ['gzip', undefined],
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
