// The body of a response that will be compressed.
import type { BodyStream, BodyTransform, Sink, WholeBodyTransform } from '../body/filter.js';
import type { Codec } from '../codecs/codec.js';
import type { Exchange } from '../http/exchange.js';
import { declaredLength, isShareable, mediaType } from '../http/headers.js';
import { currentLoadLevel } from '../scheduling/load-level.js';
import { hasTimeInTurn, runInTurn } from '../scheduling/main-thread.js';
import type { Signal } from '../util/signal.js';
import type { BodyCache, Lookup } from './cache.js';
import { markCompressed } from './headers.js';
import { NotesRecorder } from './notes.js';
import type { Settings } from './settings.js';
import { CompressingStream } from './stream.js';
import { codingOf, createSmallestCodec, type Variant } from './variant.js';

/** Marks one response as compressed, and picks its path: the cache, the main thread, another thread, or a stream. */
export class Compressor implements BodyTransform, WholeBodyTransform {
  readonly whole: WholeBodyTransform = this;
  private codec: Codec;
  private readonly cache: BodyCache | undefined;
  private readonly declared: number;
  private readonly notes: NotesRecorder;
  private readonly unmark: () => void;
  private lookup: Lookup | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly settings: Settings,
    private readonly variant: Variant,
  ) {
    this.codec = settings.codec(variant, settings.options.adaptive ? currentLoadLevel() : 0);
    this.cache = settings.cache && isShareable(exchange) ? settings.cache : undefined;
    this.declared = declaredLength(exchange) ?? 0;
    this.unmark = markCompressed(exchange, variant, settings.options.etag);
    this.notes = new NotesRecorder(exchange, codingOf(variant), settings.options.notes);
    this.noteLevel(this.codec.level);
  }

  transformSync(body: Buffer, canWait: boolean): Buffer | undefined {
    this.lookup = this.cache?.lookUp(body, this.settings.codec(this.variant), this.codec);
    this.codec = this.lookup?.codec ?? this.codec;
    const { codec } = this;
    this.noteLevel((this.lookup?.hit ?? codec).level);
    let output = this.lookup?.hit?.output;
    if (output) this.notes.markCached();
    else if (canWait && (body.length > codec.inlineLimit || !hasTimeInTurn())) return undefined;
    else output = runInTurn(() => codec.compressInline(body));
    this.notes.add(body.length, output.length);
    return output;
  }

  async transformAsync(body: Buffer, signal: Signal): Promise<Buffer> {
    const output = await (this.lookup?.compress(body, signal) ?? this.codec.compress(body, signal));
    if (!signal.aborted) this.notes.add(body.length, output.length);
    return output;
  }

  onSent(output: Buffer): void {
    // `isShareable` is checked again, because middleware below us may set a cookie only as the head goes out.
    if (this.lookup && this.exchange.isSent && isShareable(this.exchange)) {
      this.lookup.offer(output, () => createSmallestCodec(this.variant, this.settings.options));
    }
    this.lookup = undefined;
  }

  undo(): void {
    this.unmark();
    this.exchange.note('deflate', { skipped: 'aborted' });
  }

  stream(sink: Sink, signal: Signal): BodyStream {
    const { declared } = this;
    return new CompressingStream(sink, signal, this.codec, this, this.notes, {
      collector: this.cache?.collect(declared, signal),
      hasLength: declared > 0,
      fragmentSize: this.settings.options.bufferSize,
      type: mediaType(this.exchange.header('content-type')),
    });
  }

  private noteLevel(level: number): void {
    if (this.settings.options.adaptive) this.notes.setLevel(level);
  }
}
