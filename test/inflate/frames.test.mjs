// Each zstd frame, and each gzip member of a response, takes a job on a thread, even if it is empty.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { inflateRequest, inflateResponse } from 'mod-deflate';
import { KB, MIB, noise, PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import {
  CODINGS,
  chain,
  deferred,
  echo,
  encode,
  exchange,
  hasZstd,
  post,
  sends,
  serve,
} from '../support/net.mjs';

const repeated = (frame, times) => Buffer.alloc(frame.length * times, frame);
const upload = (coding, body) => exchange([inflateRequest(), echo], post(coding, body));

test('empty zstd frames inside another coding are held to the ratio', { skip: !hasZstd }, async () => {
  for (const frame of [Buffer.from('502a4d1800000000', 'hex'), encode('zstd', '')]) {
    const { status, text } = await upload('zstd, gzip', encode('gzip', repeated(frame, 400_000)));
    assert.deepEqual([status, text], [413, 'MOD_DEFLATE_RATIO']);
  }
});

test('a body of tiny frames is refused after a few of them', { skip: !hasZstd }, async (t) => {
  const create = t.mock.method(zlib, 'createZstdDecompress');
  const skippable = Buffer.from('502a4d1803000000000000', 'hex');
  for (const [coding, body] of [
    ['zstd', repeated(skippable, 6000)],
    ['zstd', repeated(encode('zstd', 'a'), 6000)],
    ['zstd, gzip', encode('gzip', repeated(encode('zstd', ''), 1900))],
  ]) {
    const { status, text } = await upload(coding, body);
    assert.deepEqual([status, text], [413, 'MOD_DEFLATE_RATIO']);
    assert.ok(create.mock.calls.at(-1).result.bytesWritten < 1200);
    const raised = await exchange([inflateRequest({ ratioLimit: Infinity }), echo], post(coding, body));
    assert.equal(raised.status, 200);
  }
});

for (const [coding, makeBody] of [
  ['gzip, gzip', () => encode('gzip', repeated(encode('gzip', ''), 150_000))],
  ['zstd', () => repeated(Buffer.from(`502a4d1808000000${'00'.repeat(8)}`, 'hex'), 500)],
].filter(([coding]) => hasZstd || coding !== 'zstd')) {
  test(`a page does not wait for ${coding} uploads that take many steps and give no output`, async (t) => {
    const [started, order, count] = [deferred(), [], 12];
    const waiting = [];
    const handler = (req, res) => {
      if (req.method === 'POST') return waiting.push([req, res]) === count && started.resolve();
      for (const [each, reply] of waiting)
        each.resume().on('end', () => reply.end(void order.push('upload')));
      res.on('finish', () => order.push('page'));
      setImmediate(() => sends(PAGE.subarray(0, 40 * KB))(req, res));
    };
    const server = await serve(t, chain(deflate(), inflateRequest(), handler));
    const options = post(coding, makeBody());
    const uploads = Array.from({ length: count }, () => server.fetch('/', options));
    await started.promise;
    await Promise.all([server.fetch(), ...uploads]);
    assert.equal(order[0], 'page');
  });
}

test('a file in the format of pzstd passes', { skip: !hasZstd }, async () => {
  const frame = encode('zstd', PAGE);
  const size = Buffer.from('502a4d180400000000000000', 'hex');
  size.writeUInt32LE(frame.length, 8);
  const { body } = await upload('zstd', repeated(Buffer.concat([size, frame]), 40));
  assert.ok(body.equals(repeated(PAGE, 40)));
});

test('a log with a gzip member for each line passes, in both directions', async () => {
  const log = repeated(encode('gzip', 'ok 200\n'), 3000);
  const response = await exchange([inflateResponse(), sends(log, { 'Content-Encoding': 'gzip' })]);
  for (const { text } of [await upload('gzip', log), response]) assert.equal(text, 'ok 200\n'.repeat(3000));
});

test('the limit bounds the bytes received, although they give no output', async () => {
  const body = Buffer.concat([repeated(encode('gzip', ''), 400_000), encode('gzip', '{}')]);
  const { status, text, locals } = await exchange(
    [inflateRequest({ limit: '1mb' }), echo],
    post('gzip', body),
  );
  assert.deepEqual([status, text], [413, 'MOD_DEFLATE_TOO_LARGE']);
  assert.ok(locals.inflate.input < 2 * MIB);
});

test('a body of exactly the limit passes, although it has grown', async () => {
  for (const limit of [1, 100, MIB]) {
    const plain = noise(limit);
    const bodies = CODINGS.map((coding) => [coding, encode(coding, plain)]);
    for (const [coding, body] of [...bodies, ['gzip', zlib.gzipSync(plain, { memLevel: 1 })]]) {
      assert.ok(body.length > limit);
      assert.ok((await exchange([inflateRequest({ limit }), echo], post(coding, body))).body.equals(plain));
    }
  }
});

test('the empty gzip members of a response are held to the ratio', async (t) => {
  t.mock.method(process, 'emitWarning', () => {});
  const body = encode('gzip', repeated(encode('gzip', ''), 150_000));
  const { status } = await exchange([inflateResponse(), sends(body, { 'Content-Encoding': 'gzip, gzip' })]);
  assert.equal(status, 502);
});

test('a frame for each short line passes', { skip: !hasZstd }, async () => {
  const { text } = await upload('zstd', repeated(encode('zstd', 'ok 200\n'), 3000));
  assert.equal(text, 'ok 200\n'.repeat(3000));
});

test('a zstd window of over 8 MiB is refused by name', { skip: !hasZstd }, async () => {
  // RFC 8878, section 3.1.1: a frame that declares its window, and one raw block with the text "ok".
  const frame = (windowLog) =>
    Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, (windowLog - 10) << 3, 17, 0, 0, 111, 107]);
  const reports = (req, res) =>
    buffer(req).then(
      (body) => res.end(body),
      ({ status, code, message }) => res.end(`${status} ${code} ${message}`),
    );
  const answerTo = async (body) => (await exchange([inflateRequest(), reports], post('zstd', body))).text;
  assert.equal(await answerTo(frame(23)), 'ok');
  for (const body of [frame(24), frame(27), Buffer.concat([frame(23), frame(27)])])
    assert.match(
      await answerTo(body),
      /^400 MOD_DEFLATE_CORRUPT The zstd body has a window .* 8 MiB that HTTP/,
    );
});
