// The coding `zstd` (RFC 8878), which Node has from 22.15.
import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import { CodecCost } from '../scheduling/codec-cost.js';
import { onThread } from '../scheduling/thread-pool.js';
import { type Codec, littleEndian } from './codec.js';
import { ContextPool, OUTPUT_BUFFER_SIZE, outputBufferFor, runInSlices } from './context.js';
import { type StoredFormat, StreamEncoder } from './stream-encoder.js';
import { firstFrame } from './zstd-frames.js';

type Params = Record<number, number>;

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
const COMPRESSION_LEVEL = 100;
const ENCODER_WINDOW_LOG = 101;
const HASH_LOG = 102;
const CHAIN_LOG = 103;
const DECODER_WINDOW_LOG_MAX = 100;
const FLUSH = 1;
const END_FRAME = 2;

/** HTTP allows a window of 8 MiB (RFC 9659). Levels up to 19 stay within it by themselves. */
const WINDOW_LOG = 23;
const IDLE_WINDOW: Params = { [ENCODER_WINDOW_LOG]: 15 };
/** A stream keeps its context while it waits. At level 3, these cut it from 815 to 143 KB, and pages grow by 1%. */
const SMALL_CONTEXT: Params = { [ENCODER_WINDOW_LOG]: 17, [HASH_LOG]: 14, [CHAIN_LOG]: 13 };
/** The smallest window that any level has by default. */
const MIN_DEFAULT_WINDOW_LOG = 19;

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

function paramsFor(level: number, dictionary: Buffer | undefined): Params {
  const params: Params = { [COMPRESSION_LEVEL]: level };
  if (level > 19) params[ENCODER_WINDOW_LOG] = WINDOW_LOG;
  // Up to these sizes, the default tables of a level reach all of the dictionary.
  if (!dictionary || dictionary.length <= (level <= 2 ? 32 : 256) * 1024) return params;
  // A body can refer to the dictionary only within one window. RFC 9842 allows a window of 8 MiB, or of 1.25 times the
  // dictionary up to 128 MiB.
  const allowed = Math.min(27, Math.max(WINDOW_LOG, Math.floor(Math.log2(dictionary.length * 1.25))));
  const bits = Math.ceil(Math.log2(dictionary.length));
  params[ENCODER_WINDOW_LOG] = Math.min(allowed, Math.max(MIN_DEFAULT_WINDOW_LOG, bits + 1));
  // Up to level 12, matches are found by a hash table alone, which forgets the start of a dictionary that outgrows it.
  // From level 5 on, every position takes a slot.
  if (level <= 12) params[HASH_LOG] = Math.min(24, Math.max(16, level <= 4 ? bits - 1 : bits));
  return params;
}

export function zstdCodec(level: number, raw?: { content: Buffer; id: string }): Codec {
  const key = `zstd ${level} ${raw?.id}`;
  const dictionary = raw?.content;
  const params = paramsFor(level, dictionary);
  const cost = new CodecCost(level <= 3 ? 1 / 4 : level <= 6 ? 1 / 2 : level <= 15 ? 4 : 32);
  const create = (options: ZstdOptions): Transform =>
    api().createZstdCompress({ params, dictionary, ...options });

  return {
    key,
    level,
    // A synchronous call would load the dictionary each time, while a pooled context has it loaded.
    inlineLimit: level <= 6 && !dictionary ? cost.inlineLimit : 0,
    compressInline: (body) =>
      firstFrame(
        api().zstdCompressSync(body, { params, dictionary, chunkSize: outputBufferFor(body.length) }),
      ),
    // zstd sizes its tables to the body, if it is told the size or gets all of it with the end of the frame.
    compress(body, signal) {
      if (body.length > cost.sliceSize) {
        const options = { pledgedSrcSize: body.length, chunkSize: OUTPUT_BUFFER_SIZE };
        return runInSlices(() => create(options), body, cost, signal);
      }
      const job = (): Promise<Buffer> =>
        contextPool.run(key, () => create({ flush: END_FRAME, chunkSize: OUTPUT_BUFFER_SIZE }), body);
      return onThread(job, cost.jobFor(body.length), signal).then(firstFrame);
    },
    openStream(signal, isFeed) {
      // Whoever sets a higher level wants fewer bytes, and a dictionary needs a window that reaches it.
      const tables = level <= 3 && !dictionary ? SMALL_CONTEXT : {};
      const window = isFeed ? IDLE_WINDOW : {};
      const options = { params: { ...params, ...tables, ...window }, flush: FLUSH };
      return new StreamEncoder(() => create(options), STORED, cost, signal);
    },
  };
}

export function createZstdDecoder(chunkSize: number): Transform & Zlib {
  return api().createZstdDecompress({ chunkSize, params: { [DECODER_WINDOW_LOG_MAX]: WINDOW_LOG } });
}
