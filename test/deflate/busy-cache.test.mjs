// Whether a body is a hit does not depend on how busy the process is.
import assert from 'node:assert/strict';
import { pbkdf2 } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import express from 'express';
import { Sightings } from '../../dist/deflate/sightings.js';
import { KB, MIB, PAGE, slices } from '../support/bodies.mjs';
import { busyLoop, busyPool, runAlone, spin } from '../support/busy.mjs';
import { deflate } from '../support/deflate.mjs';
import { folderWith } from '../support/files.mjs';
import { chain, event, HTML, sends, serve } from '../support/net.mjs';

const READ = 64 * KB;

/** Serves a file that is in the cache. `hits` downloads it `count` times at once, and counts the hits. */
async function cachedFile(t, size, onRequest = () => {}) {
  const body = Buffer.alloc(size, PAGE);
  const folder = folderWith(t, { 'a.html': body });
  const closed = [];
  const app = express().use(deflate(), (_req, res, next) => {
    closed.push(event(res, 'close').then(() => res.locals.deflate));
    onRequest(res);
    next();
  });
  // Unlike that of express.static, this stream needs one more read to find its end.
  app.get('/piped', (_req, res) => {
    const file = join(folder, 'a.html');
    createReadStream(file).pipe(res.type('html').set('Content-Length', statSync(file).size));
  });
  // A hash stands in for a read whose thread loses its core to the pool's other jobs.
  app.get('/interrupted', async (_req, res) => {
    res.type('html').set('Content-Length', size);
    for (const piece of slices(body, READ)) {
      res.write(piece);
      await promisify(pbkdf2)('password', 'salt', 50_000, 64, 'sha512');
    }
    res.end();
  });
  const server = await serve(t, app.use(express.static(folder)));
  async function hits(count, path = '/a.html') {
    const replies = await Promise.all(Array.from({ length: count }, () => server.fetch(path)));
    assert.ok(replies.every((reply) => reply.body.equals(body)));
    return (await Promise.all(closed.splice(0))).filter(({ cached }) => cached).length;
  }
  for (let n = 0; n < 2; n += 1) await hits(1);
  return hits;
}

for (const [load, start] of Object.entries({
  'a loop that is never idle': (t) => busyLoop(t, 10),
  'a full thread pool': (t) => busyPool(t, 12, 15_000),
})) {
  for (const size of [5000, READ + 1, 13 * READ + 16 * KB - 1, 13 * READ + 16 * KB]) {
    test(`a file of ${size} bytes is a hit beside ${load}`, async (t) => {
      const hits = await cachedFile(t, size);
      start(t);
      assert.deepEqual(await Promise.all([hits(5), hits(5, '/piped')]).then(([a, b]) => a + b), 10);
    });
  }
}

test('a file is a hit though each read takes as long as the other jobs of a full thread pool', async (t) => {
  const hits = await cachedFile(t, 4 * READ);
  busyPool(t, 24, 50_000);
  assert.equal(await hits(1, '/interrupted'), 1);
});

test('a file is a hit though reading it takes seconds', async (t) => {
  const hits = await cachedFile(t, 3 * MIB);
  busyLoop(t, 40);
  assert.equal(await hits(1), 1);
});

test('100 clients at once on one file all get hits', async (t) => {
  assert.equal(await (await cachedFile(t, 13 * READ + 4096))(100), 100);
});

test('downloads that are under way when the process pauses for 1.5 s are hits', async (t) => {
  let chunks = Infinity;
  const pausesMidway = (res) =>
    res.on('pipe', (file) => file.on('data', () => --chunks === 0 && setImmediate(spin, 1500)));
  const hits = await cachedFile(t, 13 * READ + 4096, pausesMidway);
  chunks = 100;
  assert.deepEqual([await hits(20), chunks < 0], [20, true]);
});

// Each pause is the behaviour under test.
for (const [producer, pause] of [
  ['is never quiet for long', () => sleep(6)],
  ['pauses on a loop that is never idle', (t) => busyLoop(t, 10) && new Promise(() => {})],
  ['pauses beside a full thread pool', (t) => busyPool(t, 12, 15_000) && new Promise(() => {})],
]) {
  test(`a cached body whose producer ${producer} is still flushed`, async (t) => {
    const body = Buffer.alloc(4 * MIB, PAGE);
    let written = 0;
    const produce = async (req, res) => {
      if (req.url === '/whole') return sends(body)(req, res);
      res.writeHead(200, { ...HTML, 'Content-Length': body.length });
      for (const piece of slices(body, 16 * KB)) {
        if (res.destroyed) return;
        res.write(piece);
        written += piece.length;
        await pause(t);
      }
      res.end();
    };
    const server = await serve(t, chain(deflate(), produce));
    for (let n = 0; n < 2; n += 1) await server.fetch('/whole');
    await (await server.open()).until('<body');
    assert.ok(written < body.length);
  });
}

test('1,000 bodies in a fixed order, with room for all, are all hits in the third round', async (t) => {
  const middleware = deflate({ threshold: 0 });
  let hits = 0;
  const handler = (req, res) => {
    res.on('finish', () => (hits += res.locals.deflate.cached === true));
    sends(`page ${req.url}`)(req, res);
  };
  const server = await serve(t, chain(middleware, handler));
  const rounds = [];
  while (rounds.length < 3) {
    hits = 0;
    for (let at = 0; at < 1000; at += 50)
      await Promise.all(Array.from({ length: 50 }, (_, n) => server.fetch(`/${at + n}`)));
    rounds.push(hits);
  }
  assert.deepEqual(rounds, [0, 0, 1000]);
});

test('a cache with room for 100,000 entries knows as many bodies again, and no number without bound', () => {
  const sightings = new Sightings(100_000);
  const fingerprints = Array.from({ length: 300_000 }, (_, at) => Math.imul(at, 0x9e3779b1));
  for (const each of fingerprints) sightings.record(each);
  const known = (list) => list.filter((each) => sightings.has(each)).length;
  assert.deepEqual(
    [known(fingerprints.slice(-100_000)), known(fingerprints.slice(0, 100_000))],
    [100_000, 0],
  );
});

for (const coding of ['gzip', 'br']) {
  test(`${coding}: recompressing starts no slice once the server has closed`, async () => {
    const { before, after } = await runAlone(
      `import zlib from 'node:zlib';
      import deflate from 'mod-deflate';
      import { MIB, PAGE } from './test/support/bodies.mjs';
      import { accepting, chain, sends, serve } from './test/support/net.mjs';
      const middleware = deflate({ encodings: ['${coding}'], cache: { recompress: true } });
      const server = await serve(undefined, chain(middleware, sends(Buffer.alloc(4 * MIB, PAGE))));
      const get = () => server.fetch('/', accepting('${coding}'));
      for (let n = 0; n < 3; n += 1) await get();
      const stream = Object.getPrototypeOf(Object.getPrototypeOf(zlib.Gzip.prototype));
      const { _transform } = stream;
      const counts = { before: 0, after: 0 };
      let phase = 'before';
      const started = new Promise((resolve) => {
        stream._transform = function (...args) {
          resolve((counts[phase] += 1));
          return _transform.apply(this, args);
        };
      });
      await get();
      await started;
      server.close();
      phase = 'after';
      process.on('exit', () => console.log(JSON.stringify(counts)));`,
    );
    // Closing the sockets takes a few turns, in which one more may start.
    assert.ok(before > 0 && after <= 1, `${before} slices, and then ${after}`);
  });
}
