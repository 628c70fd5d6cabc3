// What each JavaScript example of the docs claims, in the order of its page. `get` asks the app that the example
// sets up, and `printed` has what it has logged. Requests that the example leaves unanswered get a page of HTML.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import deflate from 'mod-deflate';
import { PAGE, SMALL } from '../support/bodies.mjs';
import { decodeDcz, hasDictionaries, holding } from '../support/dictionaries.mjs';
import { accepting, CODINGS, encode, exchange, hasZstd, post, sends } from '../support/net.mjs';

const BROWSER = { 'accept-encoding': 'gzip, deflate, br, zstd' };
const OLD_BROWSER = { 'user-agent': 'Mozilla/4.5' };
const FROM_OTHER_SITE = { cookie: 'a=1', 'sec-fetch-site': 'cross-site' };
const CSS = { 'x-type': 'text/css' };
const JSON_TYPE = { 'content-type': 'application/json' };
const read = (file) => readFileSync(new URL(`../../${file}`, import.meta.url));

/** Each row has a path, the coding that it must get, and any request headers. */
const codings =
  (...rows) =>
  async ({ get }) => {
    for (const [path, coding, headers] of rows) {
      const reply = await get(path, { headers });
      assert.deepEqual([path, reply.status, reply.coding, reply.body.length > 0], [path, 200, coding, true]);
    }
  };

/** The XFL byte of a gzip header is 4 for the fastest level (RFC 1952, section 2.3.1). */
const isFastest = ({ raw }) => raw[8] === 4;

export const CLAIMS = {
  'README.md': [
    codings(['/', 'gzip', BROWSER]),
    async (app) => {
      await codings(['/report', 'gzip'], ['/export', 'gzip'], ['/account', undefined])(app);
      // The sizes depend a little on the build of zlib.
      const round = (text) => text.replace(/output: \d+, ratio: \d+/g, 'output');
      assert.ok(round(app.page).includes(round(app.printed.join('\n'))), app.printed.join('\n'));
      await codings(['/feed', 'gzip', { 'accept-encoding': 'identity' }], ['/', undefined, OLD_BROWSER])(app);
      assert.deepEqual([isFastest(await app.get('/export')), isFastest(await app.get('/'))], [true, false]);
    },
    async (app) => {
      await codings(
        ['/', hasZstd ? 'zstd' : 'br', BROWSER],
        ['/', 'gzip', { 'x-type': 'application/x-protobuf' }],
      )(app);
      // The route of the example before must have an effect in every coding.
      const route = new Function('deflate', `return ${/'\/export', (.*)\);/.exec(app.page)[1]}`)(deflate);
      for (const coding of CODINGS) {
        const sizeWith = async (...steps) =>
          (await exchange([deflate({ encodings: CODINGS }), ...steps, sends(PAGE)], accepting(coding))).raw
            .length;
        assert.notEqual(await sizeWith(route), await sizeWith(), coding);
      }
    },
  ],
  'docs/apache.md': [
    async (app) => {
      await codings(['/', 'gzip'], ['/', undefined, CSS], ['/downloads/a', undefined])(app);
      assert.ok(app.page.includes(`// ${app.printed[0].replace('[ ', '[').replace(' ]', ']')}`));
    },
    codings(['/', 'gzip'], ['/', undefined, { 'x-type': 'image/png' }]),
  ],
  'docs/cache.md': [
    async ({ get }) => {
      const ask = () => get('/', { headers: BROWSER });
      const replies = [await ask(), await ask(), await ask()];
      assert.deepEqual(
        replies.map(({ coding, notes }) => [coding, notes.cached === true]),
        [false, false, true].map((cached) => ['br', cached]),
      );
      while ((await ask()).raw.length >= replies[0].raw.length);
    },
    async ({ get }) => {
      for (const [path, isCached] of Object.entries({ '/reports': true, '/live': undefined })) {
        const replies = [await get(path), await get(path), await get(path)];
        assert.deepEqual(
          replies.map(({ notes }) => notes.cached),
          [undefined, undefined, isCached],
        );
      }
    },
  ],
  'docs/compression.md': [
    codings(['/', 'br', BROWSER], ['/', undefined, { 'x-raw': '1' }], ['/?1500', undefined]),
  ],
  'docs/dictionaries.md': [
    async ({ get }) => {
      const lastRelease = read('examples/express.mjs');
      const reply = await get('/assets/app.2.js', holding(lastRelease));
      if (!hasDictionaries) return assert.equal(reply.coding, 'gzip');
      assert.ok(decodeDcz(reply, lastRelease).length > 0);
      assert.equal(reply.headers['use-as-dictionary'], 'match="/assets/app.*.js"');
    },
    async ({ get }) => {
      const { coding, headers } = await get('/docs/a');
      if (!hasDictionaries) return assert.equal(coding, 'gzip');
      assert.match(headers.link, /^<\/docs.dict>/);
      const { body } = await get('/docs.dict');
      assert.ok(decodeDcz(await get('/docs/a', holding(body)), body).length > 0);
    },
  ],
  'docs/fastify.md': [
    async (app) => {
      await codings(['/', 'gzip'], ['/export', 'gzip'], ['/account', undefined])(app);
      assert.deepEqual([isFastest(await app.get('/export')), isFastest(await app.get('/'))], [true, false]);
    },
    async ({ get }) => {
      const upload = (path, size) =>
        get(path, post('gzip', encode('gzip', JSON.stringify(`${Buffer.alloc(size, PAGE)}`)), JSON_TYPE));
      const replies = [
        await upload('/events', 500_000),
        await upload('/events', 2_000_000),
        await upload('/logs', 20_000_000),
        await upload('/archive', 5000),
      ];
      assert.deepEqual(
        replies.map(({ status }) => status),
        [200, 413, 200, 400],
      );
    },
    async (app) => {
      await codings(['/', 'gzip'], ['/', undefined, OLD_BROWSER], ['/', undefined, { cookie: 'a=1' }])(app);
      assert.match(app.printed[0], /^\/ { encoding: 'gzip', input: 7000/);
    },
  ],
  'docs/fetch.md': [
    async (app) => {
      await codings(['/', 'gzip'], ['/account', undefined], ['/', 'br', BROWSER])(app);
      assert.match(app.printed[0], /^{ encoding: 'gzip', input: 4001, output: \d\d, ratio: 1 }$/);
    },
    async ({ get }) => {
      // Hono logs the error that we then answer with its status.
      console.error = () => {};
      const upload = (count) =>
        get('/events', post('br', encode('br', JSON.stringify(Array(count).fill(1)))));
      assert.deepEqual(
        [(await upload(400_000)).text, (await upload(600_000)).status],
        ['{"received":400000}', 413],
      );
    },
    codings(['/api/a', 'gzip'], ['/other', undefined]),
  ],
  'docs/flags.md': [
    codings(['/', 'gzip'], ['/account', undefined], ['/raw', undefined]),
    codings(
      ['/', 'gzip'],
      ['/', 'gzip', { cookie: 'theme=dark' }],
      ['/', undefined, { cookie: 'a=1; session=2' }],
    ),
    async (app) => {
      await codings(
        ['/', 'gzip', { 'x-type': 'application/octet-stream' }],
        ['/', 'gzip', OLD_BROWSER],
        ['/', undefined, { ...OLD_BROWSER, ...CSS }],
        ['/', undefined, { 'user-agent': 'Mozilla/4.07' }],
        ['/', 'gzip', { 'user-agent': 'Mozilla/4.0 (MSIE 6)', ...CSS }],
        ['/a.png', undefined],
      )(app);
      const varies = [(await app.get('/')).headers.vary, (await app.get('/a.png')).headers.vary];
      assert.deepEqual(varies, ['User-Agent, Accept-Encoding', undefined]);
    },
  ],
  'docs/inflate.md': [
    async ({ get }) => {
      const json = JSON.stringify([String(SMALL)]);
      const body = encode('gzip', json);
      const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
      const { text } = await get('/events', { method: 'POST', headers, body });
      assert.deepEqual(JSON.parse(text), {
        encoding: 'gzip',
        input: body.length,
        output: Buffer.byteLength(json),
      });
    },
    codings(['/tile', 'gzip'], ['/tile', undefined, { 'accept-encoding': 'br' }]),
  ],
  'docs/logging.md': [
    async ({ get, printed }) => {
      const { raw, notes } = await get('/');
      await get('/?10');
      assert.deepEqual(printed, [
        `{ encoding: 'gzip', input: 20000, output: ${raw.length}, ratio: ${notes.ratio} }`,
        "{ skipped: 'threshold' }",
      ]);
    },
    async ({ get, printed }) => {
      const { raw, notes } = await get('/', { headers: { 'user-agent': 'Test' } });
      assert.deepEqual(printed, [`"GET / HTTP/1.1" ${raw.length} (${notes.ratio}) "Test"`]);
    },
    async ({ get, printed }) => {
      const { raw, body, notes } = await get('/');
      assert.deepEqual(printed, [`"GET / HTTP/1.1" ${raw.length}/${body.length} (${notes.ratio}%)`]);
    },
  ],
  'docs/middleware.md': [codings(['/options.md', 'gzip'])],
  'docs/options.md': [
    codings(['/', 'br', BROWSER], ['/?1500', undefined]),
    async (app) => {
      await codings(['/export', 'gzip'], ['/', undefined, { 'x-type': 'application/json' }])(app);
      assert.deepEqual([isFastest(await app.get('/export')), isFastest(await app.get('/'))], [true, false]);
    },
    codings(
      ['/', 'gzip'],
      ['/', 'gzip', { 'x-type': 'multipart/mixed' }],
      ['/', undefined, { 'x-type': 'text/csv' }],
    ),
  ],
  'docs/precompressed.md': [codings(['/options.md', 'gzip'])],
  'docs/responses.md': [
    async (app) => {
      await codings(['/report', 'gzip'], ['/health', undefined])(app);
      const events = await app.open('/events');
      await events.until('data: hello');
      assert.equal(events.coding, 'gzip');
    },
    async ({ get }) => {
      const { coding, headers, body } = await get('/export');
      assert.deepEqual([coding, headers['x-plain-length']], ['gzip', `${body.length}`]);
    },
  ],
  'docs/security.md': [
    codings(
      ['/', 'gzip', { cookie: 'a=1' }],
      ['/', undefined, FROM_OTHER_SITE],
      ['/widgets', 'gzip', FROM_OTHER_SITE],
    ),
    async ({ get }) => {
      const { raw, body } = await get('/');
      const padding = raw.indexOf(0, 10) - 9;
      assert.deepEqual([raw[3], padding >= 1 && padding <= 32, body.length > 0], [0x10, true, true]);
    },
  ],
};
