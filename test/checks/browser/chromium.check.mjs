import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import express from 'express';
import deflate, { inflateRequest } from 'mod-deflate';
import { chromium } from 'playwright-core';
import { JSON_TEXT } from '../../support/bodies.mjs';
import { folderWith } from '../../support/files.mjs';
import { CODINGS, deferred, hasZstd, serve } from '../../support/net.mjs';
import { LAUNCH_OPTIONS } from './launch.mjs';

const browser = await chromium.launch(LAUNCH_OPTIONS);
after(() => browser.close());

const FILLER = `/* ${'filler '.repeat(5000)} */`;
const HTML = `<!doctype html><link rel=icon href=data:,><link rel=stylesheet href=/style.css>
<p id=text>Hello</p><script src=/script.js></script><!-- ${FILLER} -->`;

async function open(t, options, addRoutes = () => {}) {
  const app = express().set('etag', 'strong').use(deflate(options));
  app.get('/', (_req, res) => res.set('Cache-Control', 'no-cache').send(HTML));
  app.get('/style.css', (_req, res) => res.type('css').send(`${FILLER} p { color: rgb(1, 2, 3) }`));
  app.get('/script.js', (_req, res) =>
    res.type('js').send(`${FILLER} window.data = fetch('/data.json').then((r) => r.text())`),
  );
  app.get('/data.json', (_req, res) => res.type('json').send(JSON_TEXT));
  addRoutes(app);
  const seen = [];
  const server = await serve(t, (req, res) => {
    seen.push(res);
    app(req, res);
  });
  const page = await browser.newPage();
  t.after(() => page.close());
  return { page, seen, origin: server.origin };
}

const SETUPS = [
  ...CODINGS.map((coding) => ({ encodings: [coding] })),
  { encodings: ['gzip'], engine: 'fflate' },
  { encodings: ['deflate'], engine: 'fflate' },
  { encodings: ['gzip'], padding: 32 },
  { encodings: ['gzip'], padding: 4000 },
  ...(hasZstd
    ? [
        { encodings: ['zstd'], padding: 32 },
        { encodings: ['zstd'], zstd: { level: 22 } },
      ]
    : []),
];

for (const options of SETUPS) {
  const [coding] = options.encodings;
  describe(JSON.stringify(options), () => {
    test('a page loads with its CSS, script and JSON, and a reload revalidates', async (t) => {
      const { page, seen, origin } = await open(t, options);
      await page.goto(origin);
      assert.equal(await page.evaluate('getComputedStyle(text).color'), 'rgb(1, 2, 3)');
      assert.equal(await page.evaluate('data'), JSON_TEXT);
      assert.deepEqual(
        seen.map((res) => res.getHeader('content-encoding')),
        Array(4).fill(coding),
      );
      await page.reload();
      assert.deepEqual([seen[4].statusCode, seen[4].getHeader('etag')], [304, seen[0].getHeader('etag')]);
      assert.match(seen[4].getHeader('etag'), new RegExp(`-${coding}"$`));
      assert.equal(await page.textContent('#text'), 'Hello');
    });

    test('EventSource gets each event before the next is sent', async (t) => {
      const connected = deferred();
      const { page, origin } = await open(t, options, (app) =>
        app.get('/events', (_req, res) => connected.resolve(res)),
      );
      await page.goto(origin);
      await page.evaluate(
        "new EventSource('/events').onmessage = (event) => { text.textContent = event.data }; 0",
      );
      const res = (await connected.promise).type('text/event-stream');
      for (let n = 0; n < 4; n += 1) {
        res.write(`data: event ${n}\n\n`);
        await page.getByText(`event ${n}`).waitFor();
      }
      assert.equal(res.locals.deflate.encoding, coding);
    });

    test('a streamed shell renders before the response ends', async (t) => {
      const started = deferred();
      const shell = (_req, res) =>
        started.resolve(res.type('html').write('<!doctype html><h1>Shell</h1>') && res);
      const { page, origin } = await open(t, options, (app) => app.get('/stream', shell));
      await page.goto(`${origin}/stream`, { waitUntil: 'commit' });
      await page.getByText('Shell').waitFor();
      const res = await started.promise;
      res.end('<p>Rest</p>');
      await page.getByText('Rest').waitFor();
      assert.equal(res.locals.deflate.encoding, coding);
    });
  });
}

for (const [format, coding] of [
  ['gzip', 'gzip'],
  ['deflate', 'deflate'],
  ['deflate-raw', 'deflate'],
]) {
  test(`an upload through CompressionStream('${format}') is inflated`, async (t) => {
    const echo = (req, res) => res.send(`${res.locals.inflate.encoding} ${req.body}`);
    const { page, origin } = await open(t, {}, (app) =>
      app.post('/echo', inflateRequest(), express.text({ limit: '1mb' }), echo),
    );
    await page.goto(origin);
    const upload = async ([text, name, label]) => {
      const body = await new Response(
        new Blob([text]).stream().pipeThrough(new CompressionStream(name)),
      ).blob();
      const headers = { 'Content-Type': 'text/plain', 'Content-Encoding': label };
      return (await fetch('/echo', { method: 'POST', headers, body })).text();
    };
    assert.equal(await page.evaluate(upload, [JSON_TEXT, format, coding]), `${coding} ${JSON_TEXT}`);
  });
}

test('a range of a file that the browser holds compressed has the right bytes', async (t) => {
  const text = JSON_TEXT.slice(0, 40_000);
  const folder = folderWith(t, { 'a.json': text, a: text, 'film.mp4': text });
  const { page, seen, origin } = await open(t, {}, (app) =>
    app.use(express.static(folder)).use('/dated', express.static(folder, { etag: false })),
  );
  await page.goto(origin);
  await page.evaluate('data');
  const partAfterWhole = async ([url, range]) => {
    await (await fetch(url)).text();
    const response = await fetch(url, { headers: { range } });
    return [response.status, await response.text()];
  };
  for (const path of ['/a.json', '/dated/a.json', '/a', '/film.mp4']) {
    for (const start of [0, 500, 30_000]) {
      const part = await page.evaluate(partAfterWhole, [`${path}?${start}`, `bytes=${start}-${start + 999}`]);
      assert.deepEqual(part, [206, text.slice(start, start + 1000)]);
      assert.equal(seen.at(-1).statusCode, path === '/film.mp4' ? 304 : 206);
    }
  }
});

test("another site gets a user's own page plain, unless it may read it or the user has clicked", async (t) => {
  const seen = new Map();
  const app = express().use(deflate());
  app.get('/login', (_req, res) => res.cookie('id', '1', { sameSite: 'none', secure: true }).send(''));
  app.get('/account/:how', (req, res) => {
    if (req.params.how === 'allowed')
      res.set({
        'Access-Control-Allow-Origin': req.get('origin'),
        'Access-Control-Allow-Credentials': 'true',
      });
    if (req.params.how === 'reflected') res.set('Access-Control-Allow-Origin', req.get('origin'));
    res.set('Cache-Control', 'no-store').send(`<link rel=icon href=data:,><p id=secret>${FILLER}`);
    seen.set(req.params.how, [req.get('cookie'), res.locals.deflate.skipped ?? res.locals.deflate.encoding]);
  });
  const { origin } = await serve(t, app);
  const links = `<a id=link href=${origin}/account/link>a</a> <a id=query href=${origin}/account/query?q=1>b</a>
    <img src=${origin}/account/image>`;
  // Another port is another origin of the same site, and another host name is another site.
  const other = await serve(t, (_req, res) => res.setHeader('Content-Type', 'text/html').end(links));
  for (const site of [other.origin, other.origin.replace('127.0.0.1', 'localhost')]) {
    const page = await browser.newPage();
    t.after(() => page.close());
    seen.clear();
    await page.goto(`${origin}/login`);
    await page.goto(`${origin}/account/typed`);
    for (const id of ['link', 'query']) {
      await page.goto(site);
      await page.click(`#${id}`);
      await page.waitForSelector('#secret');
    }
    await page.goto(site);
    const canRead = (how) =>
      page.evaluate(
        (url) =>
          fetch(url, { credentials: 'include' }).then(
            () => true,
            () => false,
          ),
        `${origin}/account/${how}`,
      );
    assert.deepEqual(
      [await canRead('fetch'), await canRead('reflected'), await canRead('allowed')],
      [false, false, true],
    );
    const outcomes = { typed: 'gzip', link: 'gzip', allowed: 'gzip' };
    // A private window sends no cookie with what another site embeds.
    const embedded = site === other.origin ? ['image', 'fetch', 'reflected', 'allowed'] : [];
    for (const how of ['typed', 'link', 'query', ...embedded])
      assert.deepEqual([how, ...seen.get(how)], [how, 'id=1', outcomes[how] ?? 'cross-origin']);
  }
});
