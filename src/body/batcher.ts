// Feeds a stream's writes to an encoder or decoder in batches, since each call to one has a fixed cost.
import type { AfterBatch } from '../codecs/codec.js';
import { EMPTY_BUFFER, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import { snapshot } from '../util/snapshot.js';
import { nextTick } from '../util/timers.js';
import type { BodyStream, BodyTransform, Collector, Sink } from './filter.js';
import { FlushTimer } from './flush-timer.js';
import { OutputGate } from './output-gate.js';

interface BatcherListener {
  /** There is room for more, and the memory of every chunk so far may be reused. */
  onDrain(): void;
  onError(error: unknown): void;
}

/**
 * Work starts after the current tick. Full batches are processed at once, and a partly filled one when a flush is due.
 */
export class Batcher {
  readonly stream: BodyStream;
  private readonly gate: OutputGate;
  private readonly queue: QueuedBatch[] = [];
  /** Holds all input, in place of the queue, until the first flush or until it refuses a chunk. */
  private collector: Collector | undefined;
  private readonly flushTimer: FlushTimer;
  /** What follows the queued input. 'pause' means that a flush is due. */
  private afterQueue: AfterBatch = 'more';
  private onFinish: (() => void) | undefined;
  private isRunning = false;

  constructor(
    transform: BodyTransform,
    host: Sink,
    private readonly signal: Signal,
    private readonly listener: BatcherListener,
  ) {
    this.gate = new OutputGate(host, signal, (error) => this.fail(error), transform.fragmentSize);
    const stream = transform.stream(this.gate.sink, signal);
    this.stream = stream;
    this.collector = stream.collector;
    this.flushTimer = new FlushTimer(stream.flushAfter, () => this.flush());
    signal.onAbort(() => {
      this.flushTimer.cancel();
      this.queue.splice(0);
    });
  }

  get canWriteStored(): boolean {
    return this.stream.writeStored !== undefined;
  }

  write(chunk: Buffer): void {
    if (chunk.length > 0 && !this.collector?.add(chunk)) {
      this.stopCollecting(false);
      this.enqueue(chunk);
    }
    this.flushTimer.countWrite(chunk.length);
    this.wake();
  }

  /** Processes the partly filled batch now. Nothing more is needed, since a codec flushes after every batch. */
  flush(): void {
    if (this.afterQueue === 'more') this.afterQueue = 'pause';
    this.wake();
  }

  end(onFinish: () => void): void {
    this.onFinish = onFinish;
    this.afterQueue = 'end';
    this.stopCollecting(true);
    this.wake();
  }

  /** Sends all input that waits, at once and without compressing it. */
  writeStored(isLast: boolean): void {
    this.stopCollecting(false);
    this.stream.writeStored?.(
      this.queue.map(({ bytes }) => bytes),
      isLast,
    );
    this.gate.flush();
  }

  /** Moves the collected bytes to the queue. A body that the cache should look up or store is kept as one batch. */
  private stopCollecting(isWhole: boolean): void {
    const { collector, stream } = this;
    if (!collector) return;
    this.collector = undefined;
    const { bytes } = collector;
    const isLargeBody = isWhole && bytes.length > stream.batchSize;
    const isOnePiece = isLargeBody && collector.isOrWillBeCached(bytes);
    // The body counts as seen now, and not after its last batch. Otherwise every request of a burst for one file would
    // find it new, and compress it again.
    if (isLargeBody && !isOnePiece) collector.recordSighting(bytes);
    const batches = isOnePiece ? [bytes] : [...slicesOf(bytes, stream.batchSize)];
    const last = batches.pop();
    for (const each of batches) this.queue.push({ bytes: each });
    if (last) this.queue.push({ bytes: last, onProcessed: () => collector.release() });
  }

  /** Small chunks are copied together. A large one is copied once and sliced. One of over 4 MB is only sliced. */
  private enqueue(chunk: Buffer): void {
    const { queue } = this;
    const { batchSize } = this.stream;
    for (let rest = chunk.length > batchSize ? snapshot(chunk) : chunk; rest.length > 0; ) {
      let taken = queue.at(-1)?.add?.(rest) ?? 0;
      // The newest batch is always a copy, so that the handler need not wait for the flush to reuse its buffer.
      if (taken === 0 && rest.length > batchSize) {
        queue.push({ bytes: rest.subarray(0, batchSize) });
        taken = batchSize;
      } else if (taken === 0) queue.push(new Batch(batchSize));
      rest = taken === rest.length ? EMPTY_BUFFER : rest.subarray(taken);
    }
  }

  private wake(): void {
    if (this.isRunning) return;
    this.isRunning = true;
    this.flushTimer.cancel();
    nextTick(() => this.run().catch((error) => this.fail(error)));
  }

  private fail(error: unknown): void {
    if (!this.signal.aborted) this.listener.onError(error);
  }

  private async run(): Promise<void> {
    const { signal, gate } = this;
    while (!signal.aborted) {
      if (!this.hasFullBatch()) {
        this.listener.onDrain();
        if (!this.startFlushIfDue()) break;
      }
      if ((await this.processBatch()) === 'end') return;
      if (gate.drained) await gate.drained;
    }
    this.isRunning = false;
  }

  private async processBatch(): Promise<AfterBatch> {
    const { queue } = this;
    const batch = queue.shift();
    const after = queue.length > 0 ? 'more' : this.afterQueue;
    if (after === 'pause') this.afterQueue = 'more';
    if (queue.length === 0) this.flushTimer.reset();
    await this.stream.process(batch?.bytes ?? EMPTY_BUFFER, after);
    batch?.onProcessed?.();
    if (after === 'end' && !this.signal.aborted) this.gate.end(() => this.onFinish?.());
    return after;
  }

  /** The handler gets no `drain` while this is true. So for a stalled client, we hold one batch at most. */
  private hasFullBatch(): boolean {
    const { queue, stream } = this;
    if (queue.length !== 1) return queue.length > 1;
    return this.afterQueue === 'more' && stream.flushAfter > 0 && queue[0]?.bytes.length === stream.batchSize;
  }

  /** Returns false if there is no input, or if the partly filled batch should wait for more. */
  private startFlushIfDue(): boolean {
    if (this.afterQueue === 'end') return true;
    const collected = this.collector?.bytes.length ?? 0;
    const hasInput = this.queue.length > 0 || collected > 0;
    const gathered = this.collector && (collected === this.collector.length ? 'all' : 'part');
    const isDue = hasInput && (this.afterQueue === 'pause' || this.flushTimer.isDueElseSchedule(gathered));
    this.afterQueue = isDue ? 'pause' : 'more';
    if (isDue) this.stopCollecting(false);
    return isDue;
  }
}

/** Input that waits to be processed in one piece. */
interface QueuedBatch {
  readonly bytes: Buffer;
  /** Copies as much of `chunk` as fits, and returns how much that was. */
  add?(chunk: Buffer): number;
  onProcessed?(): void;
}

/** A first write of up to this size may well be the only one before a flush, so it gets no room to spare. */
const MAX_EXACT_SIZE = 8 * 1024;

/** A buffer into which one or more writes are copied. */
class Batch implements QueuedBatch {
  private length = 0;
  private buffer = EMPTY_BUFFER;

  constructor(private readonly capacity: number) {}

  get bytes(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  add(chunk: Buffer): number {
    const size = Math.min(chunk.length, this.capacity - this.length);
    if (this.length + size > this.buffer.length) this.grow(this.length + size);
    this.length += chunk.copy(this.buffer, this.length, 0, size);
    return size;
  }

  private grow(size: number): void {
    const { bytes } = this;
    const isExact = this.length === 0 && size <= MAX_EXACT_SIZE;
    this.buffer = Buffer.allocUnsafe(isExact ? size : Math.min(this.capacity, size * 2));
    bytes.copy(this.buffer);
  }
}
