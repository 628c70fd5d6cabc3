import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import deflate, { setEnv } from 'mod-deflate';
import { SMALL } from '../support/bodies.mjs';
import { ENGINES, exchange, PROTOCOLS, sends } from '../support/net.mjs';

const VARY = 'Accept-Encoding';
const PNG = { 'Content-Type': 'image/png' };
const CSS = { 'Content-Type': 'text/css' };
const RANGE = { 'Content-Range': 'bytes 0-2999/9000' };

// [case, what differs from a gzip request for 3,000 bytes of HTML, the coding or skip reason, Vary]
const TABLE = [
  ['the usual case', {}, 'gzip', VARY],
  ['an error page', { status: 500 }, 'gzip', VARY],
  ['204', { status: 204, body: '', flags: ['force-gzip'] }, 'no-body'],
  ['205', { status: 205, body: '', flags: ['force-gzip'] }, 'no-body'],
  ['already encoded', { headers: { 'Content-Encoding': 'compress' } }, 'already-encoded', VARY],
  ['signed', { headers: { 'Signature-Input': 'a=("content-digest")' }, flags: ['force-gzip'] }, 'signed'],
  ['signed as in the drafts', { headers: { Signature: 'keyId="a"' } }, 'signed'],
  ['signed in a trailer', { headers: { Trailer: 'Content-Digest, Signature-Input' } }, 'signed'],
  ['identity is no encoding', { headers: { 'Content-Encoding': 'Identity' } }, 'gzip', VARY],
  [
    'no-transform',
    { headers: { 'Cache-Control': 'public, No-Transform' }, flags: ['force-gzip'] },
    'no-transform',
  ],
  ['no-transform in an array', { headers: { 'cache-control': ['public', 'no-transform'] } }, 'no-transform'],
  ['a directive that only looks like it', { headers: { 'Cache-Control': 'no-transformer' } }, 'gzip', VARY],
  ['no-gzip', { flags: ['no-gzip'] }, 'no-gzip'],
  ['no-gzip, empty and against force-gzip', { flags: ['no-gzip=', 'force-gzip'] }, 'no-gzip'],
  ['no-gzip on a 304', { status: 304, body: '', flags: ['no-gzip=0'] }, 'no-gzip'],
  ['304', { status: 304, body: '' }, 'not-modified', VARY],
  [
    '304 without a type',
    { status: 304, body: '', headers: { 'Content-Type': undefined } },
    'not-modified',
    VARY,
  ],
  ['304 of an image', { status: 304, body: '', headers: PNG }, 'not-modified'],
  ['an image', { headers: PNG, flags: ['force-gzip'] }, 'type'],
  ['no type', { headers: { 'Content-Type': undefined } }, 'type'],
  [
    'a type in an array and in capitals',
    { headers: { 'Content-Type': ['TEXT/HTML; charset=x'] } },
    'gzip',
    VARY,
  ],
  ...['application/x-ndjson', 'application/jsonl', 'application/yaml', 'application/x-yaml'].map((type) => [
    type,
    { headers: { 'Content-Type': type } },
    'gzip',
    VARY,
  ]),
  ['a listed type', { headers: PNG, options: { types: ['IMAGE/png'] } }, 'gzip', VARY],
  ['a wildcard type', { headers: CSS, options: { types: ['text/*'] } }, 'gzip', VARY],
  ['an unlisted type', { headers: CSS, options: { types: ['text/html'] } }, 'type'],
  [
    '*/* without a type',
    { headers: { 'Content-Type': undefined }, options: { types: ['*/*'] } },
    'gzip',
    VARY,
  ],
  ['a filter that says no', { options: { filter: () => false } }, 'filter'],
  ['a filter in place of types', { headers: PNG, options: { types: [], filter: () => true } }, 'gzip', VARY],
  ['deflate.filter', { headers: PNG, options: { filter: deflate.filter } }, 'filter'],
  ['only HTML, given HTML', { flags: ['gzip-only-text/html'] }, 'gzip', VARY],
  [
    'only HTML, given CSS',
    { headers: CSS, flags: ['gzip-only-text/html', 'force-gzip'] },
    'gzip-only-text/html',
  ],
  ['only HTML, not set to 1', { headers: CSS, flags: ['gzip-only-text/html=yes'] }, 'gzip', VARY],
  ['206', { status: 206, flags: ['force-gzip'] }, 'range', VARY],
  ['Content-Range', { status: 416, headers: RANGE }, 'range', VARY],
  ['force-gzip', { accept: 'gzip;q=0', body: 'hi', flags: ['force-gzip='] }, 'gzip', VARY],
  ['force-gzip on nothing', { body: '', flags: ['force-gzip'] }, 'gzip', VARY],
  ['a byte under the threshold', { body: 'x'.repeat(1023) }, 'threshold', VARY],
  ['at the threshold, counted in bytes', { body: 'é'.repeat(512) }, 'gzip', VARY],
  ['a threshold with a unit', { options: { threshold: '3kb' } }, 'threshold', VARY],
  ['an earlier Vary', { headers: { Vary: ['Origin', 'Cookie'] } }, 'gzip', `Origin, Cookie, ${VARY}`],
  ['a Vary that has it', { headers: { vary: 'accept-encoding' } }, 'gzip', 'accept-encoding'],
  ['Vary: *', { headers: { Vary: '*' } }, 'gzip', '*'],
  // RFC 9110, section 12.5.3
  ...[
    undefined,
    '',
    'identity',
    'br',
    'gzip;q=0',
    'gzip; Q=0.000',
    '*;q=0',
    '*, gzip;q=0',
    '*, x-gzip;q=0',
    'gzipped',
    'gzip;q=0.5, identity',
    ',;=,"',
  ].map((accept) => [`Accept-Encoding: ${accept}`, { accept }, 'not-acceptable', VARY]),
  ...['GZIP', 'x-gzip', 'br, X-Gzip ;q=0.1', '*', 'gzip;q=0.001', 'identity, gzip', 'gzip, *;q=0'].map(
    (accept) => [`Accept-Encoding: ${accept}`, { accept }, 'gzip', VARY],
  ),
];

for (const protocol of PROTOCOLS) {
  for (const engine of ENGINES) {
    describe(`${protocol}, ${engine}`, () => {
      for (const [name, given, outcome, vary] of TABLE) {
        test(name, async () => {
          const { status = 200, body = SMALL, headers, flags = ['unrelated'], options } = given;
          const reply = await exchange(
            [deflate({ engine, ...options }), setEnv(...flags), sends(body, headers, status)],
            {
              protocol,
              headers: { 'accept-encoding': 'accept' in given ? given.accept : 'gzip' },
            },
          );
          assert.equal(reply.notes.skipped ?? reply.notes.encoding, outcome);
          assert.equal(reply.coding === 'gzip', outcome === 'gzip');
          assert.deepEqual([reply.status, reply.headers.vary, reply.text], [status, vary, body.toString()]);
        });
      }
    });
  }

  describe(`${protocol} headers`, () => {
    const stale = { 'Accept-Ranges': 'bytes', 'Content-MD5': 'a', 'Content-Digest': 'b', 'Repr-Digest': 'c' };

    test('those of the plain bytes go only when the body changes', async () => {
      const steps = [deflate(), sends(SMALL, stale)];
      const compressed = await exchange(steps, { protocol });
      const plain = await exchange(steps, { protocol, headers: { 'accept-encoding': 'identity' } });
      for (const [name, value] of Object.entries(stale)) {
        assert.deepEqual(
          [compressed.headers[name.toLowerCase()], plain.headers[name.toLowerCase()]],
          [undefined, value],
        );
      }
    });

    // RFC 9110, section 9.3.2
    for (const [name, body, headers, coding, length] of [
      ['the body', SMALL, {}, 'gzip'],
      ['only a length', undefined, { 'Content-Length': 3000 }, 'gzip'],
      ['neither body nor length', undefined, {}, 'gzip'],
      ['a small length', undefined, { 'Content-Length': '5' }, undefined, '5'],
      ['a small body', 'hi', {}],
    ]) {
      test(`HEAD, given ${name}`, async () => {
        const reply = await exchange([deflate(), sends(body, { ETag: '"v1"', ...headers })], {
          protocol,
          method: 'HEAD',
        });
        assert.deepEqual(
          [
            reply.coding,
            reply.headers['content-length'],
            reply.headers.etag,
            reply.headers.vary,
            reply.raw.length,
          ],
          [coding, length, coding ? '"v1-gzip"' : '"v1"', VARY, 0],
        );
      });
    }
  });
}
