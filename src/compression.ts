// The drop-in for expressjs/compression 1.8. Like that package it refuses no option: a bad value means the default.
import { type BrotliOptions, brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import bytes from 'bytes';
import compressible from 'compressible';
// biome-ignore lint/suspicious/noTsIgnore: a user without Express's types gets unchecked arguments, not an error
/** @ts-ignore */
import type * as express from 'express';
import type { BrotliParams } from './codecs/codec.js';
import type { Coding } from './codecs/codings.js';
import { isFilter } from './deflate/options.js';
import { Settings } from './deflate/settings.js';
import type { TypeTest } from './http/media-types.js';
import { deflateWith } from './node/deflate.js';
import { answerFalseAfterEnd } from './node/drop-in.js';
import { typeOf } from './node/exchange.js';
import type { Middleware, Request, Response } from './node/types.js';
import { assertFactoryCalled } from './util/mounting.js';
import { isIntegerIn } from './util/validate.js';

interface Options {
  /** @default '1kb' */
  threshold?: number | string | undefined;
  /** @default compression.filter */
  filter?: Filter | undefined;
  /** @default -1 */
  level?: number | undefined;
  /** @default 8 */
  memLevel?: number | undefined;
  /** @default 15 */
  windowBits?: number | undefined;
  /** @default 16384 */
  chunkSize?: number | undefined;
  /** @default zlib.constants.Z_DEFAULT_STRATEGY */
  strategy?: number | undefined;
  /** @default quality 4 */
  brotli?: BrotliOptions | undefined;
  /**
   * The coding for requests without Accept-Encoding.
   * @default 'identity'
   */
  enforceEncoding?: string | undefined;
  /**
   * Not an option of `compression`. Compresses a user's own responses even when another site asks for them.
   * @default false
   */
  crossOrigin?: boolean | undefined;
  // biome-ignore lint/suspicious/noExplicitAny: only this lets an interface such as ZlibOptions be passed
  [ignored: string]: any;
}

/** Written as a method, whose parameters are bivariant, so that a filter may also declare narrower arguments. */
type Filter = { filter(req: express.Request, res: express.Response): boolean }['filter'];

const ENCODINGS: readonly Coding[] = ['br', 'gzip', 'deflate'];

function within(value: unknown, least: number, most: number, fallback: number): number {
  return isIntegerIn(value, least, most) ? value : fallback;
}

function compression(options?: Options | null): Middleware {
  assertFactoryCalled(options, 'compression');
  const given = options || {};
  const brotliParams = usableParams(given.brotli?.params);
  const middleware = deflateWith(
    new Settings({
      encodings: ENCODINGS,
      assumedCoding: ENCODINGS.find((coding) => coding === given.enforceEncoding),
      etag: 'keep',
      defaultTypes: isCompressible,
      omitsLength: true,
      leavesHeadPlain: true,
      filter: isFilter(given.filter) ? given.filter : undefined,
      threshold: bytes.parse(given.threshold ?? '') ?? 1024,
      level: within(given.level, -1, 9, -1),
      memLevel: within(given.memLevel, 1, 9, 8),
      windowBits: Math.max(9, within(given.windowBits, 8, 15, 15)),
      bufferSize: within(given.chunkSize, 64, Infinity, 16384),
      strategy: within(given.strategy, 0, constants.Z_FIXED, 0),
      brotli: { quality: within(brotliParams[constants.BROTLI_PARAM_QUALITY], 0, 11, 4) },
      brotliParams,
      ...(typeof given.crossOrigin === 'boolean' && { crossOrigin: given.crossOrigin }),
    }),
    answerFalseAfterEnd,
  );
  return Object.defineProperty(middleware, 'name', { value: 'compression' });
}

const isCompressible: TypeTest = (type) => type !== undefined && compressible(type) === true;

function filter(_req: Request, res: Response): boolean {
  return isCompressible(typeOf(res));
}

/** Leaves out each parameter that brotli refuses, or that gives a stream which clients cannot read. */
function usableParams(given: BrotliParams | undefined): BrotliParams {
  const isUsable = ([key, value]: [string, number | boolean]): boolean => {
    try {
      const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [key]: value };
      return brotliDecompressSync(brotliCompressSync('sample', { params })).length > 0;
    } catch {
      return false;
    }
  };
  return Object.fromEntries(Object.entries(given ?? {}).filter(isUsable));
}

const entry = Object.assign(compression, { filter });

declare namespace entry {
  export type CompressionOptions = Options;
  export type CompressionFilter = Filter;
}

export = entry;
