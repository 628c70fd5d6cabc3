// The coding `zstd` (RFC 8878), which Node has from 22.15.
import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import { onThread } from '../scheduling/thread-pool.js';
import { type Codec, littleEndian } from './codec.js';
import { ContextPool, OUTPUT_BUFFER_SIZE, outputBufferFor, runInSlices } from './context.js';
import { CodecCost } from './cost.js';
import { type StoredFormat, StreamEncoder } from './stream-encoder.js';
import { firstFrame } from './zstd-frames.js';
import { MAX_WINDOW_LOG, type Params, paramsForBody, paramsForStream } from './zstd-params.js';

interface ZstdOptions {
  params?: Params;
  flush?: number;
  chunkSize?: number;
  pledgedSrcSize?: number;
  dictionary?: Buffer;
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

function api(): ZstdApi {
  if (!hasZstdApi(zlib)) throw new Error(`Node ${process.version} has no zstd`);
  return zlib;
}

/** Returns the compressed size of `sample`, or Infinity if this runtime has no working zstd. */
export function compressesTo(sample: Buffer, dictionary?: Buffer): number {
  try {
    return api().zstdCompressSync(sample, { dictionary }).length;
  } catch {
    return Infinity;
  }
}

/** Probed, because Deno 2.5 has the functions but no implementation (added by denoland/deno#32025). */
export const hasZstd = compressesTo(Buffer.alloc(1)) < Infinity;

// These numbers are from zstd.h, where they are part of the stable interface.
const DECODER_WINDOW_LOG_MAX = 100;
const FLUSH = 1;
const END_FRAME = 2;

/** RFC 8878, section 3.1.1: a frame with a 128 KB window, and raw blocks. */
const STORED: StoredFormat = {
  start: Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38]),
  blockHeader: (length) => littleEndian(length << 3, 3),
  end: littleEndian(1, 3),
};

/**
 * A context that has ended a frame is ready for the next. `reset()` is not called: in Node 22 and 24 it drops the
 * dictionary.
 */
const contextPool = new ContextPool();

export function zstdCodec(level: number, raw?: { content: Buffer; id: string }): Codec {
  const key = `zstd ${level} ${raw?.id}`;
  const dictionary = raw?.content;
  const params = paramsForBody(level, dictionary);
  const cost = new CodecCost(level <= 3 ? 1 / 4 : level <= 6 ? 1 / 2 : level <= 15 ? 4 : 32);
  const create = (options: ZstdOptions): Transform =>
    api().createZstdCompress({ params, dictionary, ...options });
  const compressInline = (body: Buffer): Buffer =>
    firstFrame(api().zstdCompressSync(body, { params, dictionary, chunkSize: outputBufferFor(body.length) }));

  return {
    key,
    level,
    // A synchronous call would load the dictionary each time, while a pooled context has it loaded.
    inlineLimit: level <= 6 && !dictionary ? cost.inlineLimit : 0,
    compressInline,
    // zstd sizes its tables to the body, if it is told the size or gets all of it with the end of the frame.
    compress(body, signal) {
      if (body.length > cost.sliceSize) {
        const options = { pledgedSrcSize: body.length, chunkSize: OUTPUT_BUFFER_SIZE };
        return runInSlices(() => create(options), body, cost, signal);
      }
      const job = (): Promise<Buffer> =>
        contextPool
          .run(key, () => create({ flush: END_FRAME, chunkSize: OUTPUT_BUFFER_SIZE }), body)
          .then(firstFrame);
      const { kind } = cost.jobFor(body.length);
      // A new context has to load the dictionary, and so does each synchronous call.
      const withDictionary = cost.jobFor(body.length + (dictionary?.length ?? 0));
      const inline = withDictionary.kind === 'short' ? () => compressInline(body) : undefined;
      return onThread(job, { kind, work: withDictionary.work }, signal, inline);
    },
    openStream(signal, hints) {
      const options = { params: paramsForStream(level, dictionary, hints), flush: FLUSH };
      return new StreamEncoder(() => create(options), STORED, cost, signal);
    },
  };
}

export function createZstdDecoder(chunkSize: number): Transform & Zlib {
  return api().createZstdDecompress({ chunkSize, params: { [DECODER_WINDOW_LOG_MAX]: MAX_WINDOW_LOG } });
}
