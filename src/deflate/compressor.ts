// The body of a response that will be compressed.
import zlib from 'node:zlib';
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
import { CompressingStream, type StreamOptions } from './stream.js';
import { codingOf, createSmallestCodec, type Variant } from './variant.js';

/** Marks one response as compressed, and picks its path: the cache, the main thread, another thread, or a stream. */
export class Compressor implements BodyTransform, WholeBodyTransform {
  readonly whole: WholeBodyTransform = this;
  readonly fragmentSize: number;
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
    this.fragmentSize = settings.options.bufferSize;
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
    if (this.lookup && this.mayStore) {
      const smallestCodec = (): Codec => createSmallestCodec(this.variant, this.settings.options);
      this.lookup.offer(output, this.checksumIn(output), smallestCodec);
    }
    this.lookup = undefined;
  }

  undo(): void {
    this.unmark();
    this.exchange.note('deflate', { skipped: 'aborted' });
  }

  stream(sink: Sink, signal: Signal): BodyStream {
    const { declared } = this;
    const cache = this.cache?.canHold(declared) ? this.cache : undefined;
    return new CompressingStream(sink, signal, this.codec, this, this.notes, {
      collector: cache?.partialBodies.collect(declared, signal, (body) => this.isOrWillBeIn(cache, body)),
      onBatch: cache && this.sightingRecorder(cache),
      hasLength: declared > 0,
      type: mediaType(this.exchange.header('content-type')),
    });
  }

  /** `isShareable` is checked again, because middleware below us may set a cookie only as the head goes out. */
  private get mayStore(): boolean {
    return this.exchange.isSent && isShareable(this.exchange);
  }

  /** The trailer of gzip has the CRC-32 of the body (RFC 1952, section 2.3.1), so it need not be computed twice. */
  private checksumIn(output: Buffer): number | undefined {
    return this.variant === 'gzip' ? output.readUInt32LE(output.length - 8) : undefined;
  }

  private isOrWillBeIn(cache: BodyCache, body: Buffer): boolean {
    const codec = this.settings.codec(this.variant);
    return cache.has(body, codec) || (this.mayStore && cache.recordSighting(zlib.crc32(body), codec));
  }

  /** A body that streams past the cache still counts as seen, so that it is stored the next time. */
  private sightingRecorder(cache: BodyCache): StreamOptions['onBatch'] {
    let checksum = 0;
    return (batch, output, isLast) => {
      if (this.variant !== 'gzip' && batch.length > 0) checksum = zlib.crc32(batch, checksum);
      if (!isLast || !this.mayStore) return;
      cache.recordSighting(this.checksumIn(output) ?? checksum, this.settings.codec(this.variant));
    };
  }

  private noteLevel(level: number): void {
    if (this.settings.options.adaptive) this.notes.setLevel(level);
  }
}
