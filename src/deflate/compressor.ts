// The body of a response that will be compressed.
import zlib from 'node:zlib';
import type { BodyStream, BodyTransform, Sink, WaitingBody, WholeBodyTransform } from '../body/filter.js';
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
  private readonly codec: Codec;
  private readonly cache: BodyCache | undefined;
  private readonly declared: number;
  private readonly notes: NotesRecorder;
  private readonly unmark: () => void;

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

  transform(body: Buffer, prepareToWait: (() => WaitingBody) | undefined): Buffer | Promise<Buffer> {
    const lookup = this.cache?.lookUp(body, this.settings.codec(this.variant), this.codec);
    const codec = lookup?.codec ?? this.codec;
    this.noteLevel((lookup?.hit ?? codec).level);
    if (lookup?.hit) {
      this.notes.markCached();
      return this.record(body, lookup.hit.output, lookup);
    }
    if (!prepareToWait || (body.length <= codec.inlineLimit && hasTimeInTurn())) {
      const output = runInTurn(() => codec.compressInline(body));
      return this.record(body, output, lookup);
    }
    const { body: stable, signal } = prepareToWait();
    return (lookup ?? codec)
      .compress(stable, signal)
      .then((output) => (signal.aborted ? output : this.record(stable, output, lookup)));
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

  /** Counts a whole body in the notes, and offers it to the cache. Returns `output`. */
  private record(body: Buffer, output: Buffer, lookup: Lookup | undefined): Buffer {
    this.notes.add(body.length, output.length);
    const smallestCodec = (): Codec => createSmallestCodec(this.variant, this.settings.options);
    if (lookup) this.ifStorable(() => lookup.offer(output, this.checksumIn(output), smallestCodec));
    return output;
  }

  /** `isShareable` is checked again, because middleware below us may set a cookie only as the head goes out. */
  private ifStorable(store: () => void): void {
    this.exchange.afterHead(() => isShareable(this.exchange) && store());
  }

  /** The trailer of gzip has the CRC-32 of the body (RFC 1952, section 2.3.1), so it need not be computed twice. */
  private checksumIn(output: Buffer): number | undefined {
    return this.variant === 'gzip' ? output.readUInt32LE(output.length - 8) : undefined;
  }

  private isOrWillBeIn(cache: BodyCache, body: Buffer): boolean {
    const codec = this.settings.codec(this.variant);
    let wasSeen = false;
    if (cache.has(body, codec)) return true;
    this.ifStorable(() => {
      wasSeen = cache.recordSighting(zlib.crc32(body), codec);
    });
    return wasSeen;
  }

  /** A body that streams past the cache still counts as seen, so that it is stored the next time. */
  private sightingRecorder(cache: BodyCache): StreamOptions['onBatch'] {
    let checksum = 0;
    return (batch, output, isLast) => {
      if (this.variant !== 'gzip' && batch.length > 0) checksum = zlib.crc32(batch, checksum);
      if (!isLast) return;
      const codec = this.settings.codec(this.variant);
      this.ifStorable(() => cache.recordSighting(this.checksumIn(output) ?? checksum, codec));
    };
  }

  private noteLevel(level: number): void {
    if (this.settings.options.adaptive) this.notes.setLevel(level);
  }
}
