import type { Codec, Coding, IsWanted } from '../codecs/codec.js';
import { LARGEST_JOB } from '../codecs/threads.js';
import type { BodyStream, Rewriter, Sink } from '../http/filter.js';
import { mediaType } from '../http/headers.js';
import type { Response } from '../http/types.js';
import type { BodyCache, Lookup } from './cache.js';
import { isShareable } from './headers.js';
import type { Tally } from './notes.js';
import type { Settings } from './settings.js';
import { CompressingStream } from './stream.js';

/** A stream is compressed in batches of this size, or of less when the handler goes quiet. */
const BATCH_SIZE = 128 * 1024;
const QUIET_MS = 10;

/** Picks the path for one body: the cache, the main thread, another thread, or a stream. */
export class Compressor implements Rewriter {
  private readonly codec: Codec;
  private readonly cache: BodyCache | undefined;
  private lookup: Lookup | undefined;

  constructor(
    private readonly res: Response,
    private readonly settings: Settings,
    coding: Coding,
    private readonly tally: Tally,
    private readonly declared: number | undefined,
  ) {
    this.codec = settings.codec(coding);
    this.cache = settings.cache && isShareable(res) ? settings.cache : undefined;
  }

  whole(body: Buffer, isWanted: IsWanted): Buffer | Promise<Buffer> {
    const { codec } = this;
    const count = (output: Buffer): Buffer => {
      this.tally.add(body.length, output.length);
      return output;
    };
    this.lookup = this.cache?.lookUp(body, codec);
    if (this.lookup?.hit) {
      this.tally.markCached();
      return count(this.lookup.hit);
    }
    if (body.length <= codec.inlineLimit) return count(codec.compressInline(body));
    return (this.lookup?.compress(isWanted) ?? codec.compress(body, isWanted)).then(count);
  }

  sent(output: Buffer): void {
    // Asked again, because middleware below us sets its cookies only as the head goes out.
    if (this.lookup && this.res.headersSent && isShareable(this.res)) {
      this.lookup.offer(output, () => this.settings.smallestCodec(this.codec.coding));
    }
    this.lookup = undefined;
  }

  stream(sink: Sink): BodyStream {
    const { declared } = this;
    // One batch for all of a modest file lets it end as a whole body, which the cache can know.
    const fitsOneBatch = this.cache && declared !== undefined && declared <= LARGEST_JOB;
    return new CompressingStream(sink, this.codec.openStream(), this, this.tally, {
      batchSize: fitsOneBatch ? Math.max(declared, BATCH_SIZE) : BATCH_SIZE,
      fragmentSize: this.settings.options.bufferSize,
      flushAfter: mediaType(this.res) === 'text/event-stream' ? 0 : QUIET_MS,
    });
  }
}
