// Real bodies from installed packages. `target` is the goal, as requests a second over `compression`.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const installed = (path) => fileURLToPath(new URL(`../node_modules/${path}`, import.meta.url));
const PAGES_FOLDER = new URL('node_modules/htmlparser-benchmark/files/', import.meta.url);
const page = (name) => readFileSync(new URL(`${name}.html`, PAGES_FOLDER));

const SMALL_PAGE = page('8bd6d9bcba689408767f770d69f12b59c3f092e73cffcc9332261fbab4aa16e1');
export const LARGE_PAGE = page('488a0b7fa8bc2e0d799ac1dcb22620654777c66a9260983f369d842210f5d3d4');
const SCRIPT = installed('react-dom/cjs/react-dom-server.node.production.js');
const MEDIA_TYPES = Object.entries(JSON.parse(readFileSync(installed('mime-db/db.json'))));

function uniqueJson(size) {
  let rows = '';
  for (let count = 1; rows.length < size; count += 1) rows = JSON.stringify(MEDIA_TYPES.slice(0, count));
  return { type: 'application/json', body: (n) => `{"id":${n},"rows":${rows}}` };
}

const uniqueHtml = (html) => ({
  type: 'text/html',
  body: (n) => Buffer.concat([Buffer.from(`<!--${n}-->`), html]),
});
// A fresh copy each time, as a template would give.
const repeatedHtml = (html) => ({ type: 'text/html', body: () => Buffer.from(html) });

export const WORKLOADS = {
  'unique 2 KB JSON': { target: 4, ...uniqueJson(2000) },
  'unique 16 KB JSON': { target: 2, ...uniqueJson(16_000) },
  'unique 32 KB HTML': { target: 1.1, ...uniqueHtml(SMALL_PAGE) },
  'unique 300 KB HTML': { target: 1, ...uniqueHtml(LARGE_PAGE) },
  'repeated 32 KB HTML': { target: 8, ...repeatedHtml(SMALL_PAGE) },
  'repeated 300 KB HTML': { target: 15, ...repeatedHtml(LARGE_PAGE) },
  'static 300 KB script': {
    target: 5,
    type: 'text/javascript',
    file: SCRIPT,
    body: () => readFileSync(SCRIPT),
  },
  'skipped 200 B JSON': { isSkipped: true, ...uniqueJson(200) },
};
