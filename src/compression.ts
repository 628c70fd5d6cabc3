// Takes the options of expressjs/compression 1.8. Like it, this entry refuses none: a bad value means the default.
import { constants } from 'node:zlib';
import bytes from 'bytes';
import type { Coding } from './codecs/codec.js';
import { filter } from './deflate/media-types.js';
import { deflateWith } from './deflate/middleware.js';
import { Settings } from './deflate/settings.js';
import type { Middleware, Request, Response } from './http/types.js';
import { isIntegerIn } from './validate.js';

interface Options {
  /** @default '1kb' */
  threshold?: number | string;
  /** @default compression.filter */
  filter?(req: Request, res: Response): boolean;
  /** @default -1 */
  level?: number;
  /** @default 8 */
  memLevel?: number;
  /** @default 15 */
  windowBits?: number;
  /** @default 16384 */
  chunkSize?: number;
  /** @default zlib.constants.Z_DEFAULT_STRATEGY */
  strategy?: number;
  /** @default quality 4 */
  brotli?: { params?: Record<number, number | boolean> };
  /**
   * The coding for requests without Accept-Encoding.
   * @default 'identity'
   */
  enforceEncoding?: string;
  [ignored: string]: unknown;
}

const ENCODINGS: readonly Coding[] = ['br', 'gzip', 'deflate'];

function within(value: unknown, least: number, most: number, fallback: number): number {
  return isIntegerIn(value, least, most) ? value : fallback;
}

function compression(options?: Options | null): Middleware {
  const given = options || {};
  const brotliParams = { ...given.brotli?.params };
  return deflateWith(
    new Settings({
      encodings: ENCODINGS,
      assumedCoding: ENCODINGS.find((coding) => coding === given.enforceEncoding),
      etag: 'keep',
      filter: typeof given.filter === 'function' ? given.filter : undefined,
      threshold: bytes.parse(given.threshold ?? '') ?? 1024,
      level: within(given.level, -1, 9, -1),
      memLevel: within(given.memLevel, 1, 9, 8),
      windowBits: Math.max(9, within(given.windowBits, 8, 15, 15)),
      bufferSize: within(given.chunkSize, 64, Infinity, 16384),
      strategy: within(given.strategy, 0, constants.Z_FIXED, 0),
      brotli: { quality: within(brotliParams[constants.BROTLI_PARAM_QUALITY], 0, 11, 4) },
      brotliParams,
    }),
  );
}

const entry = Object.assign(compression, { filter });

declare namespace entry {
  export type CompressionOptions = Options;
  export type CompressionFilter = NonNullable<Options['filter']>;
}

export = entry;
