import zlib from 'node:zlib';
import { type Codec, compressInSlices } from './codec.js';
import { ContextEncoder } from './context.js';
import { INLINE_LIMIT, LARGEST_JOB } from './threads.js';

export type BrotliParams = Readonly<Record<number, number | boolean>>;

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = zlib.constants;

export function brotliCodec(quality: number, otherParams: BrotliParams): Codec {
  const params = { ...otherParams, [BROTLI_PARAM_QUALITY]: quality };
  const openStream = (): ContextEncoder =>
    new ContextEncoder(() => zlib.createBrotliCompress({ params, flush: BROTLI_OPERATION_FLUSH }));

  return {
    coding: 'br',
    key: `br ${JSON.stringify(params)}`,
    // From quality 5 on, the set-up alone can take a millisecond.
    inlineLimit: quality <= 4 ? INLINE_LIMIT : 0,
    openStream,
    compressInline: (body) => zlib.brotliCompressSync(body, { params }),
    compress: (body, isWanted) => compressInSlices(openStream(), body, LARGEST_JOB, isWanted),
  };
}
