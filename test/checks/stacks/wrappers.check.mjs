// Widely used packages that replace `write`, `end` or `writeHead`, each mounted before and after us. The same stack
// with `compression` gives the expected result, and a stack that does not work with `compression` is skipped.
import assert from 'node:assert/strict';
import { Readable, Writable } from 'node:stream';
import { describe, test } from 'node:test';
import apicache from 'apicache';
import clientSessions from 'client-sessions';
import compression from 'compression';
import inject from 'connect-inject';
import livereload from 'connect-livereload';
import timeout from 'connect-timeout';
import cookieSession from 'cookie-session';
import express from 'express';
import interceptor from 'express-interceptor';
import minify from 'express-minify';
import mung from 'express-mung';
import session from 'express-session';
import expressWinston from 'express-winston';
import hijackResponse from 'hijackresponse';
import deflate from 'mod-deflate';
import dropIn from 'mod-deflate/compression';
import morgan from 'morgan';
import modifier from 'resp-modifier';
import responseTime from 'response-time';
import serverTiming from 'server-timing';
import tamper from 'tamper';
import winston from 'winston';
import { IMAGE, noise, PAGE, slices } from '../../support/bodies.mjs';
import { serve } from '../../support/net.mjs';

const nowhere = () => new Writable({ write: (_chunk, _encoding, done) => done() });
const isPlainHtml = (res) => /html/.test(res.get('Content-Type')) && !res.get('Content-Encoding');
const retitle = (html) => html.replace('<title>', '<title>Edited: ');
const usesSession = (req, _res, next) => Object.assign(req.session, { user: 'a' }) && next();

const PACKAGES = {
  'express-session': () => session({ secret: 'test', resave: false, saveUninitialized: true }),
  'cookie-session': () => [cookieSession({ secret: 'test' }), usesSession],
  'client-sessions': () => [clientSessions({ cookieName: 'session', secret: 'test' }), usesSession],
  morgan: () => morgan('combined', { stream: nowhere() }),
  'express-winston': () =>
    expressWinston.logger({
      transports: [new winston.transports.Stream({ stream: nowhere() })],
      responseWhitelist: ['body'],
    }),
  'response-time': () => responseTime(),
  'server-timing': () => serverTiming(),
  'connect-timeout': () => timeout('1m'),
  apicache: (t) => {
    const cache = apicache.newInstance();
    t.after(() => cache.clear());
    return cache.middleware('1 minute');
  },
  compression: () => compression(),
  hijackresponse: () => (_req, res, next) =>
    hijackResponse(res, next).then(({ readable, writable }) => readable.pipe(writable)),
  'tamper, declining': () => tamper(() => false),
  'tamper, rewriting': () => tamper((_req, res) => isPlainHtml(res) && retitle),
  'express-interceptor': () =>
    interceptor((_req, res) => ({
      isInterceptable: () => isPlainHtml(res),
      intercept: (html, send) => send(retitle(html)),
    })),
  'express-mung': () => mung.headers((_req, res) => void res.set('X-Munged', '1')),
  'express-minify': () => minify(),
  'connect-livereload': () => livereload(),
  'connect-inject': () => inject({ snippet: '<!-- injected -->' }),
  'resp-modifier': () => modifier({ rules: [{ match: /<title>/, fn: () => retitle('<title>') }] }),
};

const TEXT = Buffer.from(String(PAGE).replaceAll('·', '-'));
/** Even compressed, it fills the buffers of a package. */
const LONG_TEXT = Buffer.from(noise(400_000).toString('hex'));
const piped = (body, res, size = 65536) => Readable.from(slices(body, size)).pipe(res);

const RESPONSES = {
  'a small page': (res) => res.type('html').send(`${TEXT.subarray(0, 3000)}</body>`),
  'a whole page': (res) => res.type('html').send(String(TEXT)),
  'a piped page': (res) => piped(TEXT, res.type('html')),
  'a page in long writes': (res) => piped(LONG_TEXT, res.type('html'), 200_000),
  'a whole image': (res) => res.type('png').send(IMAGE),
  'a piped image': (res) => piped(IMAGE, res.type('png')),
  'a 304': (res) => res.type('html').set('ETag', 'W/"held"').send(TEXT),
};

/** Only a stack that hangs waits this long. */
const HANG_MS = 3000;

/** What a client gets for two requests in a row, since a cache answers only the second. */
async function outcomesOf(t, steps, respond) {
  const app = express()
    .set('env', 'test')
    .use(...steps, (_req, res) => respond(res));
  const server = await serve(t, app);
  const headers = { accept: 'text/html', host: 'a', 'if-none-match': 'W/"held"' };
  const hang = setTimeout(server.close, HANG_MS);
  const outcomes = [];
  try {
    while (outcomes.length < 2) {
      const reply = await server.fetch('/', { headers });
      assert.ok(reply.complete && reply.status < 400, 'the response is complete');
      assert.ok(reply.status === 304 || reply.body.length > 0, 'the response has a body');
      outcomes.push({ status: reply.status, body: reply.body, hasCookie: 'set-cookie' in reply.headers });
    }
  } finally {
    clearTimeout(hang);
  }
  return outcomes;
}

const summary = (outcomes) => outcomes.map(({ body, ...rest }) => ({ ...rest, length: body.length }));

for (const [name, create] of Object.entries(PACKAGES)) {
  for (const position of ['before', 'after']) {
    describe(`${name} ${position} us`, () => {
      for (const [kind, respond] of Object.entries(RESPONSES)) {
        test(kind, async (t) => {
          const run = (compress) =>
            outcomesOf(t, position === 'before' ? [create(t), compress()] : [compress(), create(t)], respond);
          const expected = await run(compression).catch(() => undefined);
          if (!expected) return t.skip('this stack does not work with compression');
          for (const compress of [deflate, dropIn]) {
            const actual = await run(compress);
            assert.deepEqual(summary(actual), summary(expected), compress.name);
            assert.ok(
              actual.every(({ body }, at) => body.equals(expected[at].body)),
              `${compress.name} gives other bytes`,
            );
          }
        });
      }
    });
  }
}
