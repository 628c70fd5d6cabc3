// Real bodies from installed packages. Clients accept only gzip, unless a workload has other `headers`.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import zlib from 'node:zlib';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const PAGES = path('node_modules/htmlparser-benchmark/files');
/** From Debian's apache2-doc: the pages of one site. */
const MANUAL = '/usr/share/doc/apache2-doc/manual/en/mod';
const SCRIPT = path('../node_modules/react-dom/cjs/react-dom-server.node.production.js');
const MEDIA_TYPES = Object.entries(JSON.parse(readFileSync(path('../node_modules/mime-db/db.json'))));

const page = (name) => readFileSync(join(PAGES, `${name}.html`));
const SMALL_PAGE = page('8bd6d9bcba689408767f770d69f12b59c3f092e73cffcc9332261fbab4aa16e1');
export const LARGE_PAGE = page('488a0b7fa8bc2e0d799ac1dcb22620654777c66a9260983f369d842210f5d3d4');
export const BROWSER = 'gzip, deflate, br, zstd';

function lazily(make) {
  let value;
  return () => {
    value ??= make();
    return value;
  };
}
const pagesIn = (folder) =>
  lazily(() =>
    readdirSync(folder)
      .sort()
      .map((name) => readFileSync(join(folder, name))),
  );
export const allPages = pagesIn(PAGES);

// `body(n)` is that of request number n. `serialOf` finds a number that gives a body, so that it can be checked.
const leadingNumber = (body) => /\d+/.exec(body.subarray(0, 20))?.[0];

function uniqueJson(size) {
  let rows = '';
  for (let count = 1; rows.length < size; count += 1) rows = JSON.stringify(MEDIA_TYPES.slice(0, count));
  return { type: 'application/json', body: (n) => `{"id":${n},"rows":${rows}}`, serialOf: leadingNumber };
}

const uniqueHtml = (pages) => ({
  type: 'text/html',
  body: (n) => Buffer.concat([Buffer.from(`<!--${n}-->`), pages()[n % pages().length]]),
  serialOf: leadingNumber,
  cycle: () => pages().length,
});

function manualWithDictionary() {
  const typical = ['mod_alias', 'mod_dir', 'mod_env'];
  const dictionary = Buffer.concat(typical.map((name) => readFileSync(join(MANUAL, `${name}.html`))));
  const hash = createHash('sha256').update(dictionary).digest('base64');
  return {
    ...uniqueHtml(pagesIn(MANUAL)),
    dictionary,
    headers: { 'accept-encoding': 'gzip, dcz', 'available-dictionary': `:${hash}:` },
    isExpressOnly: true,
    moreOnExpress: [
      ['mod-deflate, dcz', 'mod-deflate', { dictionaries: [{ match: '/*', content: dictionary }] }],
    ],
  };
}

export const WORKLOADS = {
  'pages for a browser': {
    ...uniqueHtml(allPages),
    headers: { 'accept-encoding': BROWSER },
    isForBrowsers: true,
    moreOnExpress: [['mod-deflate/compression', 'mod-deflate/compression']],
  },
  'unique pages': uniqueHtml(allPages),
  'unique 32 KB page': uniqueHtml(() => [SMALL_PAGE]),
  'unique 16 KB JSON': uniqueJson(16_000),
  'unique 2 KB JSON': uniqueJson(2000),
  'streamed 32 KB page': { ...uniqueHtml(() => [SMALL_PAGE]), chunkSize: 4096 },
  // A fresh copy each time, as a template would give.
  'repeated 32 KB page': { type: 'text/html', body: () => Buffer.from(SMALL_PAGE) },
  'static 300 KB script': { type: 'text/javascript', file: SCRIPT, body: () => readFileSync(SCRIPT) },
  'skipped 200 B JSON': uniqueJson(200),
  ...('zstdCompressSync' in zlib && existsSync(MANUAL) && { 'pages of one site': manualWithDictionary() }),
};

let pagesMade = 0;
export function uniquePage(size) {
  const page = Buffer.alloc(size, LARGE_PAGE);
  page.write(`<!--${pagesMade++}-->`);
  return page;
}

export function spin(ms) {
  for (const end = performance.now() + ms; performance.now() < end; );
}
