// Nothing that a client puts in a header or a trailer may make us throw.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import fc from 'fast-check';
import deflate, { inflateRequest, inflateResponse } from 'mod-deflate';
import { SMALL } from '../support/bodies.mjs';
import { chain, echo, encode, sends, serve } from '../support/net.mjs';
import { check } from '../support/sequences.mjs';
import { dial } from '../support/wire.mjs';

const BODY = encode('gzip', SMALL);
const INHERITED = ['constructor', '__proto__', 'toString', 'hasOwnProperty'];

async function send(server, ...parts) {
  const client = dial(server);
  client.socket.write(Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1'))));
  const [response] = await client.until(1);
  client.socket.destroy();
  return response;
}

const upload = (server, header, trailer) =>
  send(
    server,
    `POST / HTTP/1.1\r\nHost: a\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n${header}\r\n`,
    `${BODY.length.toString(16)}\r\n`,
    BODY,
    `\r\n0\r\n${trailer}\r\n`,
  );

for (const name of INHERITED) {
  test(`a header or a trailer named ${name} is like any other`, async (t) => {
    const handler = async (req, res) => {
      const { length } = await buffer(req);
      const valuesIn = (fields) => fields[name.toLowerCase()];
      const trailers = req.method === 'POST' ? valuesIn(req.trailersDistinct) : null;
      res.end(JSON.stringify([length, valuesIn(req.headersDistinct), trailers]));
    };
    const server = await serve(t, chain(deflate(), inflateRequest(), handler));
    const field = `${name}: 1\r\n`;
    const replies = [
      await upload(server, field, `${field}Content-Digest: a\r\n`),
      await send(server, `GET / HTTP/1.1\r\nHost: a\r\nIf-Match: "a-gzip"\r\n${field}\r\n`),
    ];
    assert.deepEqual(
      replies.map(({ raw }) => JSON.parse(raw)),
      [
        [SMALL.length, ['1'], ['1']],
        [0, ['1'], null],
      ],
    );
  });
}

test('any values of the fields that we read get an answer that is no server error', async (t) => {
  const names = fc.constantFrom(
    ...INHERITED,
    ...['Accept-Encoding', 'Content-Encoding', 'Content-Range', 'Content-Digest', 'Range', 'Trailer'],
    ...['If', 'If-Match', 'If-None-Match', 'If-Range', 'If-Modified-Since', 'Available-Dictionary'],
    ...['Cookie', 'Set-Cookie', 'Authorization', 'Origin', 'Sec-Fetch-Site', 'Sec-Fetch-User'],
  );
  const words = [
    ...INHERITED,
    ...'gzip -gzip -gunzip W/ " , ;q= * $& ([ ]) 1e999 cross-site \xff'.split(' '),
  ];
  const value = fc.array(fc.constantFrom(...words), { maxLength: 6 }).map((parts) => parts.join(''));
  const fields = fc
    .array(fc.tuple(names, value), { maxLength: 6 })
    .map((list) => list.map(([name, text]) => `${name}: ${text}\r\n`).join(''));
  const handler = (req, ...rest) =>
    (req.method === 'GET' ? sends(SMALL, { ETag: '"a"' }) : echo)(req, ...rest);
  const server = await serve(t, chain(deflate(), inflateRequest(), inflateResponse(), handler));
  const property = fc.asyncProperty(fields, fields, async (header, trailer) => {
    assert.ok((await upload(server, header, trailer)).status < 500);
    assert.ok((await send(server, `GET / HTTP/1.1\r\nHost: a\r\n${header}\r\n`)).status < 500);
  });
  await check(property, 200);
});
