import { performance } from 'node:perf_hooks';
import type { Next } from '../codecs/codec.js';
import { EMPTY_BUFFER, LARGEST_COPY } from '../util/bytes.js';
import { snapshot } from '../util/pool.js';
import type { Signal } from '../util/signal.js';
import { nextTick, setImmediate, setTimeout, type Timer } from '../util/timers.js';
import { Batch, type Piece } from './batch.js';
import type { BodyStream } from './filter.js';

/** A producer that is never quiet is still flushed this often. */
const LONGEST_WAIT_MS = 50;
/** One that writes this much at a time is slow only if the process waits for it, so only idle time counts. */
const BULK = 16 * 1024;

export interface PumpListener {
  /** There is room for more, and every chunk so far may be reused. */
  onDrain(): void;
  onFinish(): void;
  onError(error: unknown): void;
}

/**
 * Feeds writes to a body stream in batches, since each call has a fixed cost, and flushes it when the producer goes
 * quiet. The work starts when the producer's tick is over.
 */
export class Pump {
  private readonly pieces: Piece[] = [];
  /** What follows the last piece, if that is known. */
  private next: Next = 'more';
  private isRunning = false;
  private hasWrittenStored = false;
  private lastWrites = 0;
  private timer: Timer | undefined;
  private unflushedSince: { now: number; idle: number } | undefined;

  constructor(
    private readonly stream: BodyStream,
    private readonly signal: Signal,
    private readonly listener: PumpListener,
  ) {
    signal.onAbort(() => {
      this.cancelTimer();
      for (const piece of this.pieces.splice(0)) this.recycle(piece);
    });
  }

  get canWriteStored(): boolean {
    return this.stream.writeStored !== undefined;
  }

  write(chunk: Buffer): void {
    const { pieces } = this;
    const { batchSize } = this.stream;
    const isLarge = chunk.length > 2 * batchSize;
    const isPastCopying = Math.max(0, pieces.length - 1) * batchSize + chunk.length > LARGEST_COPY;
    const source = isLarge && !isPastCopying ? snapshot(chunk) : chunk;
    for (let rest = source; rest.length > 0; ) {
      let taken = pieces.at(-1)?.add?.(rest) ?? 0;
      // The last piece is always a copy, so that the producer need not wait for it.
      if (taken === 0 && (isLarge || isPastCopying) && rest.length > batchSize) {
        pieces.push({ bytes: rest.subarray(0, batchSize) });
        taken = batchSize;
      } else if (taken === 0) pieces.push(new Batch(batchSize));
      rest = taken === rest.length ? EMPTY_BUFFER : rest.subarray(taken);
    }
    this.lastWrites += chunk.length;
    this.wake();
  }

  flush(): void {
    if (this.next === 'more') this.next = 'pause';
    this.wake();
  }

  end(): void {
    this.next = 'end';
    this.wake();
  }

  writeStored(isLast: boolean): void {
    this.hasWrittenStored = true;
    this.stream.writeStored?.(
      this.pieces.map(({ bytes }) => bytes),
      isLast,
    );
  }

  private wake(): void {
    if (this.isRunning) return;
    this.isRunning = true;
    this.cancelTimer();
    nextTick(() => this.run().catch((error) => this.signal.aborted || this.listener.onError(error)));
  }

  private async run(): Promise<void> {
    const { pieces, signal } = this;
    while (!signal.aborted) {
      if (pieces.length <= 1) this.listener.onDrain();
      const next = pieces.length > 1 ? 'more' : this.planLastPiece();
      if (!next) break;
      const piece = pieces.shift();
      try {
        await this.stream.process(piece?.bytes ?? EMPTY_BUFFER, next);
      } catch (error) {
        if (!signal.aborted) throw error;
      }
      if (next === 'end' && signal.aborted) return;
      this.recycle(piece);
      if (next === 'end') return this.listener.onFinish();
    }
    this.isRunning = false;
  }

  /** Spilled pieces belong to the socket. */
  private recycle(piece: Piece | undefined): void {
    if (!this.hasWrittenStored) piece?.recycle?.();
  }

  /** Nothing if the last piece can wait for more. */
  private planLastPiece(): Next | undefined {
    if (this.next === 'end') return 'end';
    const hasInput = this.pieces.length > 0;
    if (hasInput && this.next === 'more' && !this.hasWaitedEnough()) {
      // Timers run before I/O, so on a busy loop the next chunk may be there and just not delivered yet.
      this.timer = setTimeout(() => {
        this.timer = setImmediate(() => this.flush());
      }, this.stream.flushAfter);
      return undefined;
    }
    this.next = 'more';
    this.unflushedSince = undefined;
    return hasInput ? 'pause' : undefined;
  }

  private hasWaitedEnough(): boolean {
    const { flushAfter } = this.stream;
    if (flushAfter === 0) return true;
    const now = performance.now();
    // Bun and Deno do not count idle time.
    const idle = performance.eventLoopUtilization().idle || now;
    this.unflushedSince ??= { now, idle };
    const waited = this.lastWrites >= BULK ? idle - this.unflushedSince.idle : now - this.unflushedSince.now;
    this.lastWrites = 0;
    return waited + flushAfter >= LONGEST_WAIT_MS;
  }

  private cancelTimer(): void {
    this.timer?.cancel();
  }
}
