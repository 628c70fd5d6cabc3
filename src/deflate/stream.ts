// Compresses the batches of a streamed body.
import type { BodyStream, Collector, Sink, WholeBodyTransform } from '../body/filter.js';
import type { AfterBatch, Codec, Encoder } from '../codecs/codec.js';
import { EVENT_STREAM } from '../http/headers.js';
import { isFeed } from '../http/media-types.js';
import { EMPTY_BUFFER, join } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import type { NotesRecorder } from './notes.js';

/** A stream is compressed in batches of this size, or of less when the handler goes quiet. */
const BATCH_SIZE = 128 * 1024;
/** Long enough for the next chunk of a file or a render to join the batch, and too short for a reader to notice. */
const QUIET_MS = 10;

export interface StreamOptions {
  readonly collector: Collector | undefined;
  /** The Content-Length that the handler set. */
  readonly length: number | undefined;
  /** Gets each batch that is not a whole body, with its output. */
  readonly onBatch: ((batch: Buffer, output: Buffer, isLast: boolean) => void) | undefined;
  readonly type: string | undefined;
}

export class CompressingStream implements BodyStream {
  readonly batchSize = BATCH_SIZE;
  readonly flushAfter: number;
  readonly collector: Collector | undefined;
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
    this.flushAfter = options.type === EVENT_STREAM ? 0 : QUIET_MS;
  }

  async process(batch: Buffer, after: AfterBatch): Promise<void> {
    const { signal, whole } = this;
    this.unsent = batch;
    if (after === 'end' && !this.encoder) {
      const result = whole.transform(batch, () => ({ body: batch, signal }));
      // Output that is ready is already in the notes, so a close must not come between that and sending it.
      const output = Buffer.isBuffer(result) ? result : await result;
      if (!signal.aborted) this.send(output, true);
      return;
    }
    const blocks = await this.open().encode(batch, after);
    if (signal.aborted) return;
    const isLast = after === 'end';
    const output = join(this.frame(batch, [blocks], isLast));
    this.send(output, isLast);
    this.options.onBatch?.(batch, output, isLast);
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
    const { type, length } = this.options;
    this.encoder ??= this.codec.openStream(this.signal, { isFeed: isFeed(type), length });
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

  private send(output: Buffer, isLast: boolean): void {
    this.unsent = undefined;
    this.isComplete = isLast;
    this.sink(output);
  }
}
