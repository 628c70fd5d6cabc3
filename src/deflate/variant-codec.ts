// Which codec the options give for a coding.
import { brotliCodec } from '../codecs/brotli.js';
import type { Codec } from '../codecs/codec.js';
import { dczCodec } from '../codecs/dcz.js';
import { fflateCodec } from '../codecs/fflate.js';
import { padded } from '../codecs/padding.js';
import { ZlibCodec } from '../codecs/zlib.js';
import { zstdCodec } from '../codecs/zstd.js';
import type { LoadLevel } from '../scheduling/load-level.js';
import type { AllOptions } from './settings.js';
import type { Variant } from './variant.js';

/** The highest level for each step of loadLevel. */
const CEILINGS = { zlib: [9, 4, 1], br: [11, 3, 1], zstd: [22, 3, 1] };
const ZLIB_DEFAULT_LEVEL = 6;

export function createCodec(variant: Variant, options: AllOptions, loadLevel: LoadLevel): Codec {
  const atMost = (family: keyof typeof CEILINGS, level: number): number =>
    Math.min(level, CEILINGS[family][loadLevel] ?? 1);
  let codec: Codec;
  if (typeof variant !== 'string')
    codec = dczCodec(atMost('zstd', options.zstd.level), variant.content, variant.hash);
  else if (variant === 'br') codec = brotliCodec(atMost('br', options.brotli.quality), options.brotliParams);
  else if (variant === 'zstd') codec = zstdCodec(atMost('zstd', options.zstd.level));
  else {
    const settings = {
      ...options,
      level: atMost('zlib', options.level < 0 ? ZLIB_DEFAULT_LEVEL : options.level),
    };
    codec = options.engine === 'fflate' ? fflateCodec(variant, settings) : new ZlibCodec(variant, settings);
  }
  return options.padding > 0 ? padded(codec, variant === 'gzip', options.padding) : codec;
}

/** Always on `node:zlib`, because fflate cannot leave the main thread. */
export function createSmallestCodec(variant: Variant, options: AllOptions): Codec {
  return createCodec(
    variant,
    { ...options, level: 9, engine: 'zlib', brotli: { quality: 11 }, zstd: { level: 19 } },
    0,
  );
}
