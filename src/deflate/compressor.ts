// The body of a response that will be compressed.
import zlib from 'node:zlib';
import type { BodyStream, BodyTransform, Sink, WaitingBody, WholeBodyTransform } from '../body/filter.js';
import type { Codec } from '../codecs/codec.js';
import type { Exchange } from '../http/exchange.js';
import { isPrivate, mediaType } from '../http/headers.js';
import { asOwnWork } from '../scheduling/application-time.js';
import { hasTimeInTurn, isTurnBelowCeiling, runInTurn } from '../scheduling/main-thread.js';
import type { Signal } from '../util/signal.js';
import type { BodyCache, Lookup } from './cache.js';
import type { NotesRecorder } from './notes.js';
import type { CredentialedRequest } from './personal.js';
import type { Settings } from './settings.js';
import { CompressingStream, type StreamOptions } from './stream.js';
import { createSmallestCodec, type Variant } from './variant.js';

/** Making a response wait costs about as much as compressing a body of this size. */
const SMALL_BODY = 8 * 1024;

/** What the filter has settled for a response that it has marked as compressed. */
export interface Compression {
  readonly variant: Variant;
  /** With `adaptive`, its level may be below that of the settings. */
  readonly codec: Codec;
  /** The Content-Length that the handler set, or 0. */
  readonly declared: number;
  readonly notes: NotesRecorder;
  readonly credentials: CredentialedRequest | undefined;
  /** Reverts the headers and the notes. */
  undo(): void;
}

/** Picks the path of one body: the cache, the main thread, another thread, or a stream. */
export class Compressor implements BodyTransform, WholeBodyTransform {
  readonly whole: WholeBodyTransform = this;
  readonly fragmentSize: number;
  readonly undo: () => void;
  private readonly variant: Variant;
  private readonly codec: Codec;
  private readonly declared: number;
  private readonly notes: NotesRecorder;
  private readonly credentials: CredentialedRequest | undefined;
  private readonly cache: BodyCache | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly settings: Settings,
    compression: Compression,
  ) {
    this.variant = compression.variant;
    this.codec = compression.codec;
    this.declared = compression.declared;
    this.notes = compression.notes;
    this.undo = compression.undo;
    this.credentials = compression.credentials;
    this.cache = settings.cache && this.isShareable() ? settings.cache : undefined;
    this.fragmentSize = settings.options.bufferSize;
  }

  transform(body: Buffer, prepareToWait: (() => WaitingBody) | undefined): Buffer | Promise<Buffer> {
    const lookup = this.cache?.lookUp(body, this.settings.codec(this.variant), this.codec);
    const codec = lookup?.codec ?? this.codec;
    this.notes.setLevel((lookup?.hit ?? codec).level);
    if (lookup?.hit) {
      this.notes.markCached();
      return this.record(body, lookup.hit.output, lookup);
    }
    const hasTime = body.length <= SMALL_BODY ? isTurnBelowCeiling() : hasTimeInTurn();
    if (!prepareToWait || (body.length <= codec.inlineLimit && hasTime)) {
      const output = runInTurn(() => codec.compressInline(body));
      return this.record(body, output, lookup);
    }
    return this.compressLater(asOwnWork(prepareToWait), codec, lookup);
  }

  stream(sink: Sink, signal: Signal): BodyStream {
    const { declared } = this;
    const cache = this.cache?.canHold(declared) ? this.cache : undefined;
    return new CompressingStream(sink, signal, this.codec, this, this.notes, {
      collector: cache?.partialBodies.collect(declared, signal, {
        isOrWillBeCached: (body) => this.isOrWillBeIn(cache, body),
        recordSighting: (body) => this.recordSighting(cache, zlib.crc32(body)),
      }),
      onBatch: cache && this.sightingRecorder(cache),
      length: declared || undefined,
      type: mediaType(this.exchange.header('content-type')),
    });
  }

  /** A hit is faster than a miss, so a body in the cache can be confirmed by anyone who can have it sent to them. */
  private isShareable(): boolean {
    const { exchange, credentials } = this;
    return (
      !isPrivate(exchange) && exchange.header('set-cookie') === undefined && !credentials?.hasPersonalResponse
    );
  }

  /** A callback that is made in `transform` would keep the handler's buffer alive beside its snapshot. */
  private compressLater(
    { body, signal }: WaitingBody,
    codec: Codec,
    lookup: Lookup | undefined,
  ): Promise<Buffer> {
    return (lookup ?? codec)
      .compress(body, signal)
      .then((output) => (signal.aborted ? output : this.record(body, output, lookup)));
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
    this.exchange.afterHead(() => this.isShareable() && store());
  }

  /** The trailer of gzip has the CRC-32 of the body (RFC 1952, section 2.3.1), so it need not be computed twice. */
  private checksumIn(output: Buffer): number | undefined {
    return this.variant === 'gzip' ? output.readUInt32LE(output.length - 8) : undefined;
  }

  private isOrWillBeIn(cache: BodyCache, body: Buffer): boolean {
    const codec = this.settings.codec(this.variant);
    return cache.has(body, codec) || (this.isShareable() && cache.hasSeen(body, codec));
  }

  private recordSighting(cache: BodyCache, checksum: number): void {
    this.ifStorable(() => cache.recordSighting(checksum, this.settings.codec(this.variant)));
  }

  /** A body that streams past the cache still counts as seen, so that it is stored the next time. */
  private sightingRecorder(cache: BodyCache): StreamOptions['onBatch'] {
    let checksum = 0;
    return (batch, output, isLast) => {
      if (this.variant !== 'gzip' && batch.length > 0) checksum = zlib.crc32(batch, checksum);
      if (isLast) this.recordSighting(cache, this.checksumIn(output) ?? checksum);
    };
  }
}
