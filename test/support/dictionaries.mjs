import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import zlib from 'node:zlib';
import { noise } from './bodies.mjs';

export const hasDictionaries = zlib.zstdCompressSync?.(noise(500), { dictionary: noise(500) }).length < 100;

const hashOf = (dictionary) => createHash('sha256').update(dictionary).digest();

/** The request of a browser that holds `dictionary`. */
export const holding = (dictionary, headers) => ({
  headers: {
    'accept-encoding': 'gzip, deflate, br, zstd, dcb, dcz',
    'available-dictionary': `:${hashOf(dictionary).toString('base64')}:`,
    ...headers,
  },
});

/** RFC 9842, section 5. */
export function decodeDcz({ coding, raw }, dictionary) {
  assert.equal(coding, 'dcz');
  assert.equal(raw.toString('hex', 0, 40), `5e2a4d1820000000${hashOf(dictionary).toString('hex')}`);
  return zlib.zstdDecompressSync(raw.subarray(40), { dictionary, params: { 100: 27 } });
}
