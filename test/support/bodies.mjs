import { createCipheriv } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';

const installed = (path) => readFileSync(new URL(`../../node_modules/${path}`, import.meta.url));

export const JSON_TEXT = installed('mime-db/db.json').toString();

const rows = Object.entries(JSON.parse(JSON_TEXT)).map(
  ([type, { source, extensions = [] }], at) =>
    `<tr id="row-${at}" class="${source}"><th scope="row"><a href="/types/${type}">${type}</a></th><td>${extensions.join(' · ')}</td></tr>\n`,
);
/** A page of about 390 KB. */
export const PAGE = Buffer.from(
  `<!doctype html><title>Media types</title><body><table>\n${rows.join('')}</table></body>`,
);
/** Small enough to be compressed inline. */
export const SMALL = PAGE.subarray(0, 3000);

/** Bytes that do not compress, the same for each seed. */
export function noise(length, seed = 0) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const IMAGE = noise(200_000);
/** `PAGE` in gzip. */
export const GZIP = gzipSync(PAGE);

export function* slices(body, size) {
  for (let at = 0; at < body.length; at += size) yield body.subarray(at, at + size);
}

export const KB = 1024;
export const MIB = 1024 * KB;

/** One gzip member per MiB, so that gigabytes are quick to make. */
export const zerosInGzip = (mebibytes) => Buffer.concat(Array(mebibytes).fill(gzipSync(Buffer.alloc(MIB))));

export function flipped(bytes, at, mask = 0xff) {
  const copy = Buffer.from(bytes);
  copy[at] ^= mask;
  return copy;
}
