// The encoder of brotli and zstd streams.
import type { Transform } from 'node:stream';
import { onThread } from '../scheduling/thread-pool.js';
import type { Signal } from '../util/signal.js';
import { type AfterBatch, type Encoder, storedBlocks } from './codec.js';
import { CompressionContext } from './context.js';
import { type CodecCost, StreamCost } from './cost.js';

/** How a coding carries bytes that are not compressed: the start of a stream, the header of a block, and the end. */
export interface StoredFormat {
  readonly start: Buffer;
  blockHeader(length: number): Buffer;
  readonly end: Buffer;
}

/** These codings frame their own output, and need one context for as long as the stream lasts. */
export class StreamEncoder implements Encoder {
  private context: CompressionContext | undefined;
  private hasStarted = false;
  private readonly cost: StreamCost;

  /** `create` makes a stream that flushes on every write. */
  constructor(
    private readonly create: () => Transform,
    private readonly format: StoredFormat,
    cost: CodecCost,
    private readonly signal: Signal,
  ) {
    this.cost = new StreamCost(cost);
    signal.onAbort(() => this.context?.close());
  }

  encode(input: Buffer, after: AfterBatch): Promise<Buffer> {
    const job = (): Promise<Buffer> => {
      this.context ??= new CompressionContext(this.create());
      return this.context.run(input, after === 'end');
    };
    const { kind, work } = this.cost.nextJob(input.length, after === 'more');
    return onThread(job, { kind, work, hasContext: this.context !== undefined }, this.signal);
  }

  store(input: Buffer, isLast: boolean): Buffer[] {
    const { start, blockHeader, end } = this.format;
    return [
      ...(this.hasStarted ? [] : [start]),
      ...storedBlocks(input, blockHeader),
      ...(isLast ? [end] : []),
    ];
  }

  frame(_input: Buffer, blocks: Buffer[]): Buffer[] {
    this.hasStarted = true;
    return blocks;
  }
}
