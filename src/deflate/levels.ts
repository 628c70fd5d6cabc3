// Which codec the options give for a coding.
import { brotliCodec } from '../codecs/brotli.js';
import type { Codec, Coding } from '../codecs/codec.js';
import { fflateCodec } from '../codecs/fflate.js';
import type { Haste } from '../codecs/haste.js';
import { padded } from '../codecs/padding.js';
import { ZlibCodec } from '../codecs/zlib.js';
import { zstdCodec } from '../codecs/zstd.js';
import type { AllOptions } from './settings.js';

/** The highest level for each step of haste. */
const CEILINGS = { zlib: [9, 4, 1], br: [11, 3, 1], zstd: [22, 3, 1] };
const ZLIB_DEFAULT_LEVEL = 6;

export function createCodec(coding: Coding, options: AllOptions, haste: Haste): Codec {
  const atMost = (family: keyof typeof CEILINGS, level: number): number =>
    Math.min(level, CEILINGS[family][haste] ?? 1);
  let codec: Codec;
  if (coding === 'br') codec = brotliCodec(atMost('br', options.brotli.quality), options.brotliParams);
  else if (coding === 'zstd') codec = zstdCodec(atMost('zstd', options.zstd.level));
  else {
    const settings = {
      ...options,
      level: atMost('zlib', options.level < 0 ? ZLIB_DEFAULT_LEVEL : options.level),
    };
    codec = options.engine === 'fflate' ? fflateCodec(coding, settings) : new ZlibCodec(coding, settings);
  }
  return options.padding > 0 ? padded(codec, coding === 'gzip', options.padding) : codec;
}

/** Always on `node:zlib`, because fflate cannot leave the main thread. */
export function createSmallestCodec(coding: Coding, options: AllOptions): Codec {
  return createCodec(
    coding,
    { ...options, level: 9, engine: 'zlib', brotli: { quality: 11 }, zstd: { level: 19 } },
    0,
  );
}
