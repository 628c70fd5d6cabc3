import type { Transform } from 'node:stream';
import type { Signal } from '../util/signal.js';
import { type Encoder, type Next, storedBlocks } from './codec.js';
import { StreamContext } from './context.js';
import type { Pace } from './pace.js';

/** How a coding carries bytes that are not compressed. */
export interface StoredFormat {
  readonly start: Buffer;
  blockHeader(length: number): Buffer;
  readonly end: Buffer;
}

/** For brotli and zstd, which frame their own output and need one context for all of a stream. */
export class ContextEncoder implements Encoder {
  private readonly context: StreamContext;
  private hasStarted = false;

  constructor(
    create: () => Transform,
    private readonly format: StoredFormat,
    pace: Pace,
    signal: Signal,
  ) {
    this.context = new StreamContext(create, pace, signal);
    signal.onAbort(() => this.context.release());
  }

  encode(input: Buffer, next: Next): Promise<Buffer> {
    return this.context.run(input, next);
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
