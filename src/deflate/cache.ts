// The cache of compressed bodies, keyed by their content.
import zlib from 'node:zlib';
import type { Collector } from '../body/filter.js';
import type { Codec } from '../codecs/codec.js';
import { copyOf, MAX_COPIED_BYTES } from '../util/bytes.js';
import { Signal } from '../util/signal.js';
import { PartialBodies } from './partial-bodies.js';

/** What an entry costs besides its two buffers. */
const ENTRY_OVERHEAD = 512;
const SEEN_SLOTS = 16384;
const HITS_BEFORE_RECOMPRESSING = 2;

interface Keyed {
  readonly codecKey: string;
  readonly body: Buffer;
}

interface Entry extends Keyed {
  readonly fingerprint: number;
  output: Buffer;
  level: number;
  hits: number;
  isRecompressed: boolean;
}

interface Job extends Keyed {
  readonly output: Promise<Buffer>;
  readonly signal: Signal;
  waiters: number;
}

/** The result of looking up one body, and what its response can do next. */
export interface Lookup {
  readonly hit: Pick<Entry, 'output' | 'level'> | undefined;
  /** What to compress with on a miss. */
  readonly codec: Codec;
  /** Compresses a snapshot of the body, or waits for a response that is already compressing the same bytes. */
  compress(body: Buffer, signal: Signal): Promise<Buffer>;
  /**
   * Call when `output` has gone out in a response that may be cached. A body is admitted the second time that it is
   * offered.
   */
  offer(output: Buffer, smallestCodec: () => Codec): void;
}

/**
 * Evicts the least recently used entry first. The fingerprint, a CRC-32, only finds a candidate. A hit is confirmed
 * byte for byte, so a collision costs time and never serves a wrong body.
 */
export class BodyCache {
  /** In order of last use. */
  private readonly entries = new Map<number, Entry>();
  /**
   * The most recently used entry of each length. Trying it first saves most hits the fingerprint, which is their
   * largest cost.
   */
  private readonly latest = new Map<number, Entry>();
  private readonly jobs = new Map<number, Job>();
  /** Bodies that have been seen once. Newer fingerprints overwrite older ones, so unique traffic costs no memory. */
  private seenFingerprints: Int32Array | undefined;
  private readonly partialBodies: PartialBodies;
  private bytes = 0;
  private recompressing: { entry: Entry; signal: Signal } | undefined;

  constructor(
    private readonly maxBytes: number,
    private readonly recompresses: boolean,
  ) {
    this.partialBodies = new PartialBodies(maxBytes / 2, (length) => this.latest.get(length)?.body);
  }

  /** For a stream that will have `length` bytes. Returns undefined if such a body cannot be cached. */
  collect(length: number, signal: Signal): Collector | undefined {
    return this.canHold(length) ? this.partialBodies.collect(length, signal) : undefined;
  }

  /**
   * `adaptiveCodec` may have a lower level, and is used for a new body. One that is about to be cached is worth the
   * full level.
   */
  lookUp(given: Buffer, codec: Codec, adaptiveCodec: Codec): Lookup | undefined {
    if (!this.canHold(given.length)) return undefined;

    const matches = <T extends Keyed>(found: T | undefined, { key } = codec): T | undefined =>
      found?.codecKey === key && found.body.equals(given) ? found : undefined;
    const guess = matches(this.latest.get(given.length));
    const fingerprint = guess?.fingerprint ?? zlib.crc32(given, zlib.crc32(codec.key)) | 0;
    const entry = guess ?? matches(this.entries.get(fingerprint));
    const used = adaptiveCodec.key === codec.key || this.wasSeen(fingerprint) ? codec : adaptiveCodec;
    let kept = given;

    return {
      hit: entry,
      codec: used,
      compress: (body, signal) => {
        const job = matches(this.jobs.get(fingerprint), used) ?? this.startJob(fingerprint, body, used);
        job.waiters += 1;
        signal.onAbort(() => {
          job.waiters -= 1;
          if (job.waiters === 0) job.signal.abort();
        });
        kept = body;
        return job.output;
      },
      offer: (output, smallestCodec) => {
        if (entry) this.recordHit(entry, smallestCodec);
        else if (used === codec && this.wasSeen(fingerprint)) this.admit(fingerprint, codec, kept, output);
        else this.markSeen(fingerprint);
      },
    };
  }

  /** Fingerprinting, comparing and copying a body run on the main thread, which is why there is a fixed limit. */
  private canHold(length: number): boolean {
    return length > 0 && length <= Math.min(MAX_COPIED_BYTES, this.maxBytes);
  }

  private startJob(fingerprint: number, body: Buffer, codec: Codec): Job {
    const signal = new Signal();
    const forget = (): void => {
      if (this.jobs.get(fingerprint)?.signal === signal) this.jobs.delete(fingerprint);
    };
    signal.onAbort(forget);
    const output = codec.compress(body, signal).finally(forget);
    const job = { codecKey: codec.key, body, signal, waiters: 0, output };
    this.jobs.set(fingerprint, job);
    return job;
  }

  private wasSeen(fingerprint: number): boolean {
    return this.seenFingerprints?.[fingerprint & (SEEN_SLOTS - 1)] === fingerprint;
  }

  private markSeen(fingerprint: number): void {
    this.seenFingerprints ??= new Int32Array(SEEN_SLOTS);
    this.seenFingerprints[fingerprint & (SEEN_SLOTS - 1)] = fingerprint;
  }

  private admit(fingerprint: number, codec: Codec, body: Buffer, output: Buffer): void {
    if (this.entries.has(fingerprint) || sizeOf({ body, output }) > this.maxBytes) return;
    const entry = {
      fingerprint,
      codecKey: codec.key,
      level: codec.level,
      body: copyOf(body),
      output: copyOf(output),
      hits: 0,
      isRecompressed: false,
    };
    this.entries.set(fingerprint, entry);
    this.latest.set(body.length, entry);
    this.bytes += sizeOf(entry);
    for (const oldest of this.entries.values()) {
      if (this.bytes <= this.maxBytes) break;
      this.entries.delete(oldest.fingerprint);
      if (this.latest.get(oldest.body.length) === oldest) this.latest.delete(oldest.body.length);
      if (this.recompressing?.entry === oldest) this.recompressing.signal.abort();
      this.bytes -= sizeOf(oldest);
    }
  }

  private recordHit(entry: Entry, smallestCodec: () => Codec): void {
    const { fingerprint } = entry;
    if (this.entries.get(fingerprint) !== entry) return;
    this.entries.delete(fingerprint);
    this.entries.set(fingerprint, entry);
    this.latest.set(entry.body.length, entry);
    entry.hits += 1;
    // Only one entry is recompressed at a time. Another one tries again on its next hit, so nothing queues up.
    if (
      this.recompresses &&
      entry.hits >= HITS_BEFORE_RECOMPRESSING &&
      !entry.isRecompressed &&
      !this.recompressing
    ) {
      void this.recompress(entry, smallestCodec);
    }
  }

  private async recompress(entry: Entry, smallestCodec: () => Codec): Promise<void> {
    const signal = new Signal();
    this.recompressing = { entry, signal };
    entry.isRecompressed = true;
    try {
      const codec = smallestCodec();
      const output = await codec.compress(entry.body, signal);
      if (signal.aborted || output.length >= entry.output.length) return;
      this.bytes -= entry.output.length - output.length;
      entry.output = copyOf(output);
      entry.level = codec.level;
    } catch {
      // The entry keeps the output it has.
    } finally {
      this.recompressing = undefined;
    }
  }
}

function sizeOf({ body, output }: { body: Buffer; output: Buffer }): number {
  return body.length + output.length + ENTRY_OVERHEAD;
}
