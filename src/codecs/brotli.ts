// The coding `br` (RFC 7932).
import zlib, { type BrotliOptions } from 'node:zlib';
import { onThread } from '../scheduling/thread-pool.js';
import { type BrotliParams, type Codec, littleEndian } from './codec.js';
import { outputBufferFor, runInSlices, runOnce } from './context.js';
import { CodecCost } from './cost.js';
import { type StoredFormat, StreamEncoder } from './stream-encoder.js';

const {
  BROTLI_OPERATION_FINISH,
  BROTLI_OPERATION_FLUSH,
  BROTLI_PARAM_LGWIN,
  BROTLI_PARAM_QUALITY,
  BROTLI_PARAM_SIZE_HINT,
} = zlib.constants;

const IDLE_WINDOW_BITS = 16;

/** RFC 7932, sections 9.1 and 9.2. The first byte declares a 64 KB window, and an empty meta-block pads it. */
const STORED: StoredFormat = {
  start: Buffer.from([0x0c]),
  blockHeader: (length) => littleEndian(((length - 1) << 3) | (1 << 19), 3),
  end: Buffer.from([0x03]),
};

/** Reads WBITS from the first byte of a stream (RFC 7932, section 9.1). Windows of under 128 KB are rounded up. */
export function brotliWindowSize(firstByte: number): number {
  return 2 ** (17 + (firstByte & 1 ? (firstByte >> 1) & 7 : 0));
}

export function brotliCodec(quality: number, otherParams: BrotliParams): Codec {
  const params = { ...otherParams, [BROTLI_PARAM_QUALITY]: quality };
  const cost = new CodecCost(quality <= 1 ? 1 / 4 : quality <= 4 ? 1 : quality <= 9 ? 4 : 100);

  const sized = (size: number): BrotliOptions => ({
    chunkSize: outputBufferFor(size),
    params: { [BROTLI_PARAM_SIZE_HINT]: size, ...params },
  });

  const compressInline = (body: Buffer): Buffer => zlib.brotliCompressSync(body, sized(body.length));

  return {
    key: `br ${JSON.stringify(params)}`,
    level: quality,
    // From quality 5 on, creating the encoder can alone take a millisecond.
    inlineLimit: quality <= 4 ? cost.inlineLimit : 0,
    compressInline,
    compress(body, signal) {
      const options = sized(body.length);
      if (body.length > cost.sliceSize) {
        return runInSlices(() => zlib.createBrotliCompress(options), body, cost, signal);
      }
      // Contexts are not pooled, because `reset()` forgets the quality in Node 20 to 26 (nodejs/node#66156).
      options.flush = BROTLI_OPERATION_FINISH;
      const job = (): Promise<Buffer> => runOnce(zlib.createBrotliCompress(options), body);
      return onThread(job, cost.jobFor(body.length), signal, () => compressInline(body));
    },
    openStream(signal, { isFeed }) {
      const window = isFeed && { [BROTLI_PARAM_LGWIN]: IDLE_WINDOW_BITS };
      const options = { params: { ...window, ...params }, flush: BROTLI_OPERATION_FLUSH };
      return new StreamEncoder(() => zlib.createBrotliCompress(options), STORED, cost, signal);
    },
  };
}
