import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import { type Codec, compressInSlices } from './codec.js';
import { ContextEncoder } from './context.js';
import { INLINE_LIMIT, LARGEST_JOB } from './threads.js';

interface ZstdOptions {
  params: Record<number, number>;
  flush?: number;
  chunkSize?: number;
}

/** What Node 22.15 added to `node:zlib`. The types that we build against are Node 20's. */
interface ZstdApi {
  zstdCompressSync(body: Buffer, options: ZstdOptions): Buffer;
  createZstdCompress(options: ZstdOptions): Transform & Zlib;
  createZstdDecompress(options: ZstdOptions): Transform & Zlib;
}

function hasZstdApi(module: object): module is ZstdApi {
  return 'createZstdCompress' in module;
}

export const hasZstd = hasZstdApi(zlib);

function api(): ZstdApi {
  if (!hasZstdApi(zlib)) throw new Error(`Node ${process.version} has no zstd`);
  return zlib;
}

// From zstd.h, where they are part of the stable interface.
const COMPRESSION_LEVEL = 100;
const DECODER_WINDOW_LOG_MAX = 100;
const FLUSH = 1;

/** HTTP allows a window of 8 MiB (RFC 9659). Levels up to 19 stay within it by themselves. */
const WINDOW_LOG = 23;
const ENCODER_WINDOW_LOG = 101;

export function zstdCodec(level: number): Codec {
  const params: Record<number, number> = { [COMPRESSION_LEVEL]: level };
  if (level > 19) params[ENCODER_WINDOW_LOG] = WINDOW_LOG;
  const openStream = (): ContextEncoder =>
    new ContextEncoder(() => api().createZstdCompress({ params, flush: FLUSH }));

  return {
    coding: 'zstd',
    key: `zstd ${level}`,
    inlineLimit: level <= 6 ? INLINE_LIMIT : 0,
    openStream,
    compressInline: (body) => api().zstdCompressSync(body, { params }),
    compress: (body, isWanted) => compressInSlices(openStream(), body, LARGEST_JOB, isWanted),
  };
}

export function createZstdDecoder(chunkSize: number): Transform & Zlib {
  return api().createZstdDecompress({ chunkSize, params: { [DECODER_WINDOW_LOG_MAX]: WINDOW_LOG } });
}
