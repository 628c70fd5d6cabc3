// gzip and deflate with `node:zlib`, the default engine.
import zlib, { type Gzip, type ZlibOptions } from 'node:zlib';
import { onMainThread } from '../scheduling/main-thread.js';
import { type JobSize, onThread, THREADS } from '../scheduling/thread-pool.js';
import { EMPTY_BUFFER, slicesOf } from '../util/bytes.js';
import { BackgroundSignal, type Signal } from '../util/signal.js';
import { compressOnce } from './broadcast.js';
import type { AfterBatch, Codec, CodecOptions, Encoder, StreamHints } from './codec.js';
import { ContextPool, OUTPUT_BUFFER_SIZE, outputBufferFor, runOnce } from './context.js';
import { CodecCost, StreamCost } from './cost.js';
import { type DeflateCoding, Framing, nextHistory } from './framing.js';
import { joinInTurns } from './join.js';

const { Z_FINISH, Z_SYNC_FLUSH } = zlib.constants;

/** Below this size, memLevel 9 saves 0.01% of the output over memLevel 8, and costs the stock zlib 7% more time. */
const LARGE_INPUT = 256 * 1024;

/** zlib's buffer holds two windows. */
const WINDOW_BUFFER_SIZE = 64 * 1024;

const contextPool = new ContextPool<Gzip>({
  prepare: (stream) => stream.reset(),
  // A reset leaves the last body in that buffer, and Chromium's zlib, which Node bundles, hashes one byte past the end
  // of its input. Unless the new body overwrites the old one, its output would depend on another response.
  fits: (lastLength, length) => length >= Math.min(lastLength, WINDOW_BUFFER_SIZE),
});

export class ZlibCodec implements Codec {
  readonly key: string;
  readonly level: number;
  readonly inlineLimit: number;
  readonly cost: CodecCost;

  constructor(
    readonly coding: DeflateCoding,
    readonly options: CodecOptions,
  ) {
    const { level, memLevel, windowBits, strategy } = options;
    this.key = `${coding} zlib ${level} ${memLevel} ${windowBits} ${strategy}`;
    this.level = level;
    // The top levels search far longer on repetitive input.
    this.cost = new CodecCost(level > 6 ? 4 : 1);
    this.inlineLimit = this.cost.inlineLimit;
  }

  compressInline(body: Buffer): Buffer {
    return (this.coding === 'gzip' ? zlib.gzipSync : zlib.deflateSync)(body, this.optionsFor(body.length, 0));
  }

  async compress(body: Buffer, signal: Signal): Promise<Buffer> {
    const { cost } = this;
    const inline = (): Buffer => this.compressInline(body);
    if (body.length > cost.sliceSize) return this.compressInSlices(body, signal);
    // Level 0 only copies, and its blocks would depend on the room that a pooled context has left in its output buffer.
    if (body.length <= cost.mainThreadOnlyLimit || this.level === 0) return onMainThread(inline, signal);
    // The same tables as on the main thread, so that the bytes do not depend on which thread had time.
    const options = this.optionsFor(body.length, 0);
    // In Node 20, `{ ...options, flush }` gets a new hidden class each time, which causes full garbage collections.
    options.flush = Z_FINISH;
    options.chunkSize = OUTPUT_BUFFER_SIZE;
    const create = (): Gzip => (this.coding === 'gzip' ? zlib.createGzip : zlib.createDeflate)(options);
    const key = `${this.key} ${options.windowBits} ${options.memLevel}`;
    const job = (): Promise<Buffer> => contextPool.run(key, create, body);
    return onThread(job, cost.jobFor(body.length), signal, inline);
  }

  openStream(signal: Signal, { isFeed }: StreamHints): Encoder {
    return new ZlibEncoder(this, signal, isFeed);
  }

  /** Returns raw deflate that continues a stream after `history`, and ends on a byte boundary. */
  deflateInline(history: Buffer, input: Buffer): Buffer {
    const options = this.optionsFor(input.length, history.length);
    if (history.length > 0) options.dictionary = history;
    options.finishFlush = Z_SYNC_FLUSH;
    return zlib.deflateRawSync(input, options);
  }

  /** The same as `deflateInline`, but through the scheduler. */
  deflate(history: Buffer, input: Buffer, size: JobSize, signal: Signal): Buffer | Promise<Buffer> {
    const inline = (): Buffer => this.deflateInline(history, input);
    if (input.length <= this.inlineLimit) return onMainThread(inline, signal);
    const options = this.optionsFor(input.length, history.length);
    if (history.length > 0) options.dictionary = history;
    options.flush = Z_SYNC_FLUSH;
    const job = (): Promise<Buffer> => runOnce(zlib.createDeflateRaw(options), input);
    return onThread(job, size, signal, inline);
  }

  /**
   * Sizes zlib's tables to the input. Allocation is much of the cost of a small body, and larger tables gain nothing.
   */
  private optionsFor(size: number, historySize: number): ZlibOptions {
    const { level, memLevel, windowBits, strategy } = this.options;
    // zlib keeps the last 262 bytes of its window for looking ahead.
    const bits = 32 - Math.clz32(historySize + size + 262);
    return {
      level,
      strategy,
      windowBits: Math.min(windowBits, bits),
      memLevel: Math.min(memLevel, bits - 7, historySize + size > LARGE_INPUT ? 9 : 8),
      chunkSize: outputBufferFor(size),
    };
  }

  /** A slice needs only the window before it, so several threads can work on one body. */
  private async compressInSlices(body: Buffer, signal: Signal): Promise<Buffer> {
    const { windowBits } = this.options;
    const size = this.cost.sliceSize / 2;
    const slices = [...slicesOf(body, size)];
    const framing = new Framing(this.coding, windowBits);
    const blocks: (Buffer | undefined)[] = [];
    const parts: Buffer[] = [];
    let framed = 0;

    const queue = slices.entries();
    const work = async (): Promise<void> => {
      for (const [at, slice] of queue) {
        const history = body.subarray(Math.max(0, at * size - (1 << windowBits)), at * size);
        blocks[at] = await this.deflate(history, slice, this.cost.jobFor(slice.length, body.length), signal);
        // Slices finish in any order, but the checksum needs them in sequence.
        for (let block = blocks[framed]; block; block = blocks[framed]) {
          parts.push(...framing.frame(slices[framed] ?? EMPTY_BUFFER, [block], framed === slices.length - 1));
          framed += 1;
        }
      }
    };
    await Promise.all(Array.from({ length: signal instanceof BackgroundSignal ? 1 : THREADS }, work));
    return joinInTurns(parts, signal);
  }
}

/** Keeps no zlib state between batches, only the recent input. So a stream that is idle or stalled holds little. */
class ZlibEncoder extends Framing implements Encoder {
  private history = EMPTY_BUFFER;
  private readonly cost: StreamCost;

  constructor(
    private readonly codec: ZlibCodec,
    private readonly signal: Signal,
    private readonly isFeed: boolean,
  ) {
    super(codec.coding, codec.options.windowBits);
    this.cost = new StreamCost(codec.cost);
  }

  encode(input: Buffer, after: AfterBatch): Buffer | Promise<Buffer> {
    const { codec, history, signal } = this;
    const size = this.cost.nextJob(input.length, after === 'more');
    if (input.length === 0) return EMPTY_BUFFER;
    if (this.isFeed && input.length <= codec.inlineLimit) {
      return onMainThread(() => this.encodeShared(input), signal);
    }
    this.history = this.historyAfter(input);
    return codec.deflate(history, input, size, signal);
  }

  private encodeShared(event: Buffer): Buffer {
    const { codec, history } = this;
    const step = compressOnce(codec.key, history, event, () => ({
      blocks: codec.deflateInline(history, event),
      history: this.historyAfter(event),
    }));
    this.history = step.history;
    return step.blocks;
  }

  private historyAfter(input: Buffer): Buffer {
    return nextHistory(this.history, input, this.codec.options.windowBits, this.isFeed);
  }
}
