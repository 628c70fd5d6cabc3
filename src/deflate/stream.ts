import type { Encoder, Next } from '../codecs/codec.js';
import type { BodyStream, Rewriter, Sink } from '../http/filter.js';
import type { Tally } from './notes.js';

export interface Pacing {
  readonly batchSize: number;
  readonly fragmentSize: number;
  readonly flushAfter: number;
}

const NOTHING = Buffer.alloc(0);

/** Gathers writes into batches, since each call to an encoder has a fixed cost and ends a block. */
export class CompressingStream implements BodyStream {
  readonly flushAfter: number;
  private batch: Buffer = NOTHING;
  private length = 0;
  private hasEncoded = false;
  private isClosed = false;

  constructor(
    private readonly sink: Sink,
    private readonly encoder: Encoder,
    private readonly rewriter: Required<Pick<Rewriter, 'whole' | 'sent'>>,
    private readonly tally: Tally,
    private readonly pacing: Pacing,
  ) {
    this.flushAfter = pacing.flushAfter;
  }

  async write(chunk: Buffer): Promise<void> {
    const { batchSize } = this.pacing;
    for (let at = 0; at < chunk.length && !this.isClosed; ) {
      if (this.length === batchSize) await this.encode('more');
      const size = Math.min(chunk.length - at, batchSize - this.length);
      this.reserve(this.length + size);
      chunk.copy(this.batch, this.length, at, at + size);
      this.length += size;
      at += size;
    }
  }

  async flush(): Promise<void> {
    if (this.length > 0) await this.encode('pause');
    this.batch = NOTHING;
  }

  async end(): Promise<void> {
    if (this.hasEncoded) return this.encode('end');
    const output = await this.rewriter.whole(this.batch.subarray(0, this.length), () => !this.isClosed);
    const drained = this.send(output);
    this.rewriter.sent(output);
    return drained;
  }

  close(): void {
    this.isClosed = true;
    this.batch = NOTHING;
    this.length = 0;
    this.encoder.close();
  }

  private reserve(size: number): void {
    if (size <= this.batch.length) return;
    // An event needs few bytes; a second write suggests many more.
    const grown = Buffer.allocUnsafe(this.length === 0 ? size : Math.min(size * 4, this.pacing.batchSize));
    this.batch.copy(grown, 0, 0, this.length);
    this.batch = grown;
  }

  private async encode(next: Next): Promise<void> {
    const { length } = this;
    this.hasEncoded = true;
    const output = await this.encoder.encode(this.batch.subarray(0, length), next);
    this.length = 0;
    this.tally.add(length, output.length);
    await this.send(output);
  }

  private send(output: Buffer): Promise<void> | undefined {
    const { fragmentSize } = this.pacing;
    let drained: Promise<void> | undefined;
    for (let at = 0; at < output.length; at += fragmentSize) {
      drained = this.sink(output.subarray(at, at + fragmentSize)) ?? drained;
    }
    return drained;
  }
}
