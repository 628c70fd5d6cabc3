// Compresses the batches of a streamed body, and sends the output in fragments of `bufferSize`.
import type { BodyStream, Collector, Sink, WholeBodyTransform } from '../body/filter.js';
import type { AfterBatch, Codec, Encoder } from '../codecs/codec.js';
import { EVENT_STREAM } from '../http/headers.js';
import { EMPTY_BUFFER, join, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import { isFeed } from './media-types.js';
import type { NotesRecorder } from './notes.js';

/** A stream is compressed in batches of this size, or of less when the handler goes quiet. */
const BATCH_SIZE = 128 * 1024;
const QUIET_MS = 10;

export interface StreamOptions {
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
  /** The batch that is being compressed. It is sent as stored blocks if the connection closes first. */
  private unsent: Buffer | undefined;
  private isComplete = false;

  constructor(
    private readonly sink: Sink,
    private readonly signal: Signal,
    private readonly codec: Codec,
    private readonly whole: WholeBodyTransform,
    private readonly notes: NotesRecorder,
    private readonly options: StreamOptions,
  ) {
    this.collector = options.collector;
    this.hasLength = options.hasLength;
    this.flushAfter = options.type === EVENT_STREAM ? 0 : QUIET_MS;
  }

  async process(batch: Buffer, after: AfterBatch): Promise<void> {
    const { signal, whole } = this;
    this.unsent = batch;
    if (after === 'end' && !this.encoder) {
      const output = whole.transformSync(batch, true) ?? (await whole.transformAsync(batch, signal));
      if (signal.aborted) return;
      this.send(output, true);
      return whole.onSent(output);
    }
    const blocks = await this.open().encode(batch, after);
    if (signal.aborted) return;
    this.drained = this.send(join(this.frame(batch, [blocks], after === 'end')), after === 'end');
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
    this.encoder ??= this.codec.openStream(this.signal, isFeed(this.options.type));
    return this.encoder;
  }

  private frame(batch: Buffer, blocks: Buffer[], isLast: boolean): Buffer[] {
    const parts = this.open().frame(batch, blocks, isLast);
    this.notes.add(
      batch.length,
      parts.reduce((sum, part) => sum + part.length, 0),
    );
    return parts;
  }

  private send(output: Buffer, isLast: boolean): Promise<void> | undefined {
    const { fragmentSize } = this.options;
    this.unsent = undefined;
    this.isComplete = isLast;
    if (output.length <= fragmentSize) return this.sink(output);
    let drained: Promise<void> | undefined;
    for (const fragment of slicesOf(output, fragmentSize)) drained = this.sink(fragment) ?? drained;
    return drained;
  }
}
