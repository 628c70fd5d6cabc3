// Each zstd frame, and each gzip member of a response, takes a job on a thread, even if it is empty.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { inflateRequest, inflateResponse } from 'mod-deflate';
import { echo, encode, exchange, hasZstd, post, sends } from '../support/net.mjs';

const repeated = (frame, times) => Buffer.alloc(frame.length * times, frame);
const upload = (coding, body) => exchange([inflateRequest(), echo], post(coding, body));

test('empty zstd frames inside another coding are held to the ratio', { skip: !hasZstd }, async () => {
  for (const frame of [Buffer.from('502a4d1800000000', 'hex'), encode('zstd', '')]) {
    const { status, text } = await upload('zstd, gzip', encode('gzip', repeated(frame, 400_000)));
    assert.deepEqual([status, text], [413, 'MOD_DEFLATE_RATIO']);
  }
});

test('so are the empty gzip members of a response', async (t) => {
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
