import type { BodyStream, Collector, Sink, WholeRewriter } from '../body/filter.js';
import type { Codec, Encoder, Next } from '../codecs/codec.js';
import { EVENT_STREAM } from '../http/headers.js';
import { EMPTY_BUFFER, join, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import { isFeed } from './media-types.js';
import type { Tally } from './notes.js';

/** A stream is compressed in batches of this size, or of less when the handler goes quiet. */
const BATCH_SIZE = 128 * 1024;
const QUIET_MS = 10;

export interface Pacing {
  readonly collector: Collector | undefined;
  readonly hasLength: boolean;
  readonly fragmentSize: number;
  readonly type: string | undefined;
}

export class CompressingStream implements BodyStream {
  readonly batchSize = BATCH_SIZE;
  readonly flushAfter: number;
  readonly collector: Collector | undefined;
  readonly hasLength: boolean;
  drained: Promise<void> | undefined;
  private encoder: Encoder | undefined;
  /** The batch whose output is still to come. */
  private unsent: Buffer | undefined;
  private isComplete = false;

  constructor(
    private readonly sink: Sink,
    private readonly signal: Signal,
    private readonly codec: Codec,
    private readonly whole: WholeRewriter,
    private readonly tally: Tally,
    private readonly pacing: Pacing,
  ) {
    this.collector = pacing.collector;
    this.hasLength = pacing.hasLength;
    this.flushAfter = pacing.type === EVENT_STREAM ? 0 : QUIET_MS;
  }

  async process(batch: Buffer, next: Next): Promise<void> {
    const { signal, whole } = this;
    this.unsent = batch;
    if (next === 'end' && !this.encoder) {
      const output = whole.now(batch, true) ?? (await whole.later(batch, signal));
      if (signal.aborted) return;
      this.send(output, true);
      return whole.sent(output);
    }
    const blocks = await this.open().encode(batch, next);
    if (signal.aborted) return;
    this.drained = this.send(join(this.frame(batch, [blocks], next === 'end')), next === 'end');
  }

  writeStored(rest: Buffer[], isLast: boolean): void {
    if (this.isComplete) return;
    const batches = [...(this.unsent ? [this.unsent] : []), ...rest, ...(isLast ? [EMPTY_BUFFER] : [])];
    for (const [at, batch] of batches.entries()) {
      const ends = isLast && at === batches.length - 1;
      for (const part of this.frame(batch, this.open().store(batch, ends), ends)) this.sink(part);
    }
  }

  private open(): Encoder {
    this.encoder ??= this.codec.openStream(this.signal, isFeed(this.pacing.type));
    return this.encoder;
  }

  private frame(batch: Buffer, blocks: Buffer[], isLast: boolean): Buffer[] {
    const parts = this.open().frame(batch, blocks, isLast);
    this.tally.add(
      batch.length,
      parts.reduce((sum, part) => sum + part.length, 0),
    );
    return parts;
  }

  private send(output: Buffer, isLast: boolean): Promise<void> | undefined {
    const { fragmentSize } = this.pacing;
    this.unsent = undefined;
    this.isComplete = isLast;
    if (output.length <= fragmentSize) return this.sink(output);
    let drained: Promise<void> | undefined;
    for (const fragment of slicesOf(output, fragmentSize)) drained = this.sink(fragment) ?? drained;
    return drained;
  }
}
