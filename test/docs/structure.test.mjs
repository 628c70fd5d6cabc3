// The shape of src that docs/development.md describes: imports go one way, between folders and between files.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { test } from 'node:test';

const src = new URL('../../src/', import.meta.url);
/** Each may import only from those after it. The first is the entries. */
const FOLDERS = [
  '',
  'apache',
  'apache/runtime',
  'apache/compile',
  'apache/parse',
  'fastify',
  'node',
  'fetch',
  'deflate',
  'inflate',
  'dictionary',
  'env',
  'body',
  'codecs',
  'scheduling',
  'http',
  'util',
];

/** Imports of types count too. */
function importsOf(file) {
  const found = readFileSync(new URL(file, src), 'utf8').matchAll(/'(\.\.?\/[^']+)\.js'/g);
  return [...found].map(([, path]) => `${posix.join(posix.dirname(file), path)}.ts`);
}

const files = readdirSync(src, { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => /\.m?ts$/.test(file));
const graph = new Map(files.map((file) => [file, importsOf(file)]));

function rankOf(file) {
  const rank = file.includes('/') ? FOLDERS.findLastIndex((folder) => file.startsWith(`${folder}/`)) : 0;
  assert.notEqual(rank, -1, `${file} is in a folder that has no place in the order`);
  return rank;
}

test('a folder imports only from those below it', () => {
  const upward = [...graph].flatMap(([file, imports]) =>
    imports.filter((other) => rankOf(other) < rankOf(file)).map((other) => `${file} imports ${other}`),
  );
  assert.deepEqual(upward, []);
});

test('no files import each other', () => {
  const checked = new Set();
  function visit(file, path) {
    assert.ok(!path.includes(file), [...path, file].join(' imports '));
    if (checked.has(file)) return;
    for (const other of graph.get(file)) visit(other, [...path, file]);
    checked.add(file);
  }
  for (const file of files) visit(file, []);
  assert.ok(graph.get('index.ts').length > 0);
});
