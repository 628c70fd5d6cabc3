import type { Encoder, Next } from '../codecs/codec.js';
import type { BodyStream, Rewriter, Sink } from '../http/filter.js';
import { Batch } from './batch.js';
import type { Tally } from './notes.js';

export interface Pacing {
  readonly batchSize: number;
  readonly fragmentSize: number;
  readonly flushAfter: number;
}

/** Gathers writes into batches, since each call to an encoder has a fixed cost and ends a block. */
export class CompressingStream implements BodyStream {
  readonly flushAfter: number;
  private readonly batch: Batch;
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
    this.batch = new Batch(pacing.batchSize);
  }

  async write(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length && !this.isClosed; ) {
      if (this.batch.isFull) await this.encode('more');
      else at += this.batch.add(chunk.subarray(at));
    }
  }

  async flush(): Promise<void> {
    if (this.batch.length > 0) await this.encode('pause');
    this.batch.recycle();
  }

  async end(): Promise<void> {
    await (this.hasEncoded ? this.encode('end') : this.sendWhole());
    this.batch.recycle();
  }

  close(): void {
    this.isClosed = true;
    this.batch.drop();
    this.encoder.close();
  }

  private async sendWhole(): Promise<void> {
    const output = await this.rewriter.whole(this.batch.bytes, () => !this.isClosed);
    const drained = this.send(output);
    this.rewriter.sent(output);
    return drained;
  }

  private async encode(next: Next): Promise<void> {
    const { bytes } = this.batch;
    this.hasEncoded = true;
    const output = await this.encoder.encode(bytes, next);
    this.batch.length = 0;
    this.tally.add(bytes.length, output.length);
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
