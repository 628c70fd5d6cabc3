// The cache of compressed bodies, keyed by their content.
import zlib from 'node:zlib';
import type { Codec } from '../codecs/codec.js';
import { copyOf, inOwnMemory, MAX_COPIED_BYTES } from '../util/bytes.js';
import { BackgroundSignal, type Signal } from '../util/signal.js';
import { RunningJobs } from './jobs.js';
import { PartialBodies } from './partial-bodies.js';
import { Sightings } from './sightings.js';

/** What an entry costs besides its two buffers. */
const ENTRY_OVERHEAD = 512;
/** An entry with one hit may never get another, and the top levels cost many times the usual ones. */
const HITS_BEFORE_RECOMPRESSING = 2;

interface Entry {
  readonly codecKey: string;
  readonly body: Buffer;
  readonly fingerprint: number;
  output: Buffer;
  level: number;
  hits: number;
  isRecompressed: boolean;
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
   * offered. `checksum` is its CRC-32, if the output has that.
   */
  offer(output: Buffer, checksum: number | undefined, smallestCodec: () => Codec): void;
}

/**
 * Evicts the least recently used entry first. A fingerprint only finds a candidate. A hit is confirmed
 * byte for byte, so a collision costs time and never serves a wrong body.
 */
export class BodyCache {
  /** In order of last use. */
  private readonly entries = new Map<number, Entry>();
  /**
   * The most recently used entry of each length, and so the last of that length to be evicted. It saves most look-ups
   * the checksum: a hit is usually this entry, and a new body usually has none.
   */
  private readonly latest = new Map<number, Entry>();
  private readonly jobs = new RunningJobs();
  private readonly sightings: Sightings;
  readonly partialBodies: PartialBodies;
  private bytes = 0;
  private recompressing: { entry: Entry; signal: Signal } | undefined;

  constructor(
    private readonly maxBytes: number,
    private readonly recompresses: boolean,
  ) {
    // Every body that there is room for must still be known when it comes again.
    const mostEntries = maxBytes / ENTRY_OVERHEAD;
    this.sightings = new Sightings(mostEntries);
    this.partialBodies = new PartialBodies(
      maxBytes / 2,
      new Sightings(mostEntries),
      (length) => this.latest.get(length)?.body,
    );
  }

  /** Checksumming, comparing and copying a body run on the main thread, which is why there is a fixed limit. */
  canHold(length: number): boolean {
    return length > 0 && length <= Math.min(MAX_COPIED_BYTES, this.maxBytes);
  }

  has(body: Buffer, codec: Codec): boolean {
    return this.find(body, codec, () => zlib.crc32(body)) !== undefined;
  }

  hasSeen(body: Buffer, codec: Codec): boolean {
    return this.sightings.has(fingerprintOf(zlib.crc32(body), codec));
  }

  /** Records that a body with this CRC-32 has been sent. */
  recordSighting(checksum: number, codec: Codec): void {
    this.sightings.record(fingerprintOf(checksum, codec));
  }

  /**
   * `adaptiveCodec` may have a lower level, and is used for a new body. One that is about to be cached is worth the
   * full level.
   */
  lookUp(given: Buffer, codec: Codec, adaptiveCodec: Codec): Lookup | undefined {
    if (!this.canHold(given.length)) return undefined;
    let body = given;
    let checksum: number | undefined;
    const computeChecksum = (): number => {
      checksum ??= zlib.crc32(body);
      return checksum;
    };
    const entry = this.find(body, codec, computeChecksum);
    const isFullLevel =
      entry || adaptiveCodec.key === codec.key || this.sightings.has(fingerprintOf(computeChecksum(), codec));

    return {
      hit: entry,
      codec: isFullLevel ? codec : adaptiveCodec,
      compress: (snapshot, signal) => {
        body = snapshot;
        return this.jobs.join(body, isFullLevel ? codec : adaptiveCodec, signal);
      },
      offer: (output, known, smallestCodec) => {
        if (entry) return this.recordHit(entry, smallestCodec);
        const fingerprint = fingerprintOf(known ?? computeChecksum(), codec);
        if (isFullLevel && this.sightings.has(fingerprint)) this.admit(fingerprint, codec, body, output);
        this.sightings.record(fingerprint);
      },
    };
  }

  private find(body: Buffer, codec: Codec, computeChecksum: () => number): Entry | undefined {
    const latest = this.latest.get(body.length);
    if (!latest || matches(latest, body, codec)) return latest;
    const entry = this.entries.get(fingerprintOf(computeChecksum(), codec));
    return entry && matches(entry, body, codec) ? entry : undefined;
  }

  private admit(fingerprint: number, codec: Codec, body: Buffer, output: Buffer): void {
    if (this.entries.has(fingerprint) || sizeOf({ body, output }) > this.maxBytes) return;
    const entry = {
      fingerprint,
      codecKey: codec.key,
      level: codec.level,
      body: copyOf(body),
      output: inOwnMemory(output),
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
    const signal = new BackgroundSignal();
    this.recompressing = { entry, signal };
    entry.isRecompressed = true;
    try {
      const codec = smallestCodec();
      const output = await codec.compress(entry.body, signal);
      if (signal.aborted || output.length >= entry.output.length) return;
      this.bytes -= entry.output.length - output.length;
      entry.output = inOwnMemory(output);
      entry.level = codec.level;
    } catch {
      // The entry keeps the output it has.
    } finally {
      this.recompressing = undefined;
    }
  }
}

function matches(found: Entry, body: Buffer, codec: Codec): boolean {
  return found.codecKey === codec.key && found.body.equals(body);
}

function fingerprintOf(checksum: number, codec: Codec): number {
  return zlib.crc32(codec.key, checksum) | 0;
}

function sizeOf({ body, output }: { body: Buffer; output: Buffer }): number {
  return body.length + output.length + ENTRY_OVERHEAD;
}
