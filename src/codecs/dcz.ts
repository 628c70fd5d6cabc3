// zstd with a dictionary that the client holds (RFC 9842, section 5).
import type { Codec } from './codec.js';
import { compressesTo, zstdCodec } from './zstd.js';

/** The start of a skippable frame of 32 bytes, which holds the dictionary's hash. */
const MAGIC = Buffer.from([0x5e, 0x2a, 0x4d, 0x18, 0x20, 0, 0, 0]);
const TRAINED_MAGIC = Buffer.from([0x37, 0xa4, 0x30, 0xec]);

/**
 * Detects the output of `zstd --train`. zstd would parse that format, while a browser takes a dictionary as raw bytes.
 */
export function isTrainedDictionary(content: Uint8Array): boolean {
  return TRAINED_MAGIC.equals(content.subarray(0, 4));
}

/** Probes the option, because Node before 22.19 and 24.6 (nodejs/node#59240) and Deno 2.9 silently ignore it. */
export function hasZstdDictionaries(): boolean {
  const sample = Buffer.from(Array.from({ length: 256 }, (_, at) => at));
  return compressesTo(sample, sample) < sample.length / 2;
}

export function dczCodec(level: number, content: Buffer, hash: Buffer): Codec {
  const zstd = zstdCodec(level, { content, id: hash.toString('hex') });
  const header = Buffer.concat([MAGIC, hash]);
  return {
    ...zstd,
    compressInline: (body) => Buffer.concat([header, zstd.compressInline(body)]),
    compress: async (body, signal) => Buffer.concat([header, await zstd.compress(body, signal)]),
    openStream(signal, hints) {
      const encoder = zstd.openStream(signal, hints);
      let unsent = [header];
      return {
        encode: (input, after) => encoder.encode(input, after),
        store: (input, isLast) => encoder.store(input, isLast),
        frame(input, blocks, isLast) {
          const parts = [...unsent, ...encoder.frame(input, blocks, isLast)];
          unsent = [];
          return parts;
        },
      };
    },
  };
}
