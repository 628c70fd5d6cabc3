import type { BodyStream, Sink, WholeRewriter } from '../body/filter.js';
import type { Codec, Encoder, Next } from '../codecs/codec.js';
import { EMPTY_BUFFER, join, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import type { Tally } from './notes.js';

const QUIET_MS = 10;

export interface Pacing {
  readonly batchSize: number;
  readonly fragmentSize: number;
  readonly isEventStream: boolean;
}

export class CompressingStream implements BodyStream {
  readonly batchSize: number;
  readonly flushAfter: number;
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
    this.batchSize = pacing.batchSize;
    this.flushAfter = pacing.isEventStream ? 0 : QUIET_MS;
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
    const drained = this.send(join(this.frame(batch, [blocks], next === 'end')), next === 'end');
    if (drained && next !== 'end') await drained;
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
    this.encoder ??= this.codec.openStream(this.signal, this.pacing.isEventStream);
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
