// How a stream with a Content-Length reaches the cache, which knows only whole bodies. Its chunks are compared with
// a body of that length as they arrive. While they match, that body stands in for them and nothing is copied.
import zlib from 'node:zlib';
import type { Collector } from '../body/filter.js';
import { EMPTY_BUFFER } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import type { Sightings } from './sightings.js';

/** A stream is recognised by its length and this much of its first chunk, whose own size can vary. */
const START_SIZE = 1024;

/** A cached body, or one that is still arriving. Bytes are only ever added to it. */
interface PartialBody {
  readonly body: Buffer;
  filled: number;
  /** The streams that are using it. */
  users: number;
}

/** The bodies that streams are gathering. Streams of one body share a buffer, and whichever is ahead adds to it. */
export class PartialBodies {
  private readonly newestByLength = new Map<number, PartialBody>();
  private readonly all = new Set<PartialBody>();
  private bytes = 0;

  /**
   * The buffers never take more than `maxBytes` together. A stream for which there is no room is compressed as it
   * comes.
   */
  constructor(
    private readonly maxBytes: number,
    private readonly starts: Sightings,
    private readonly cachedBody: (length: number) => Buffer | undefined,
  ) {}

  collect(
    length: number,
    signal: Signal,
    hooks: Pick<Collector, 'isOrWillBeCached' | 'recordSighting'>,
  ): Collector {
    let partial: PartialBody | undefined;
    let offset = 0;
    // Gathering takes the producer's back-pressure away, which a body that is new should not pay for.
    let isFamiliar = false;
    const bytes = (): Buffer => {
      if (!partial) return EMPTY_BUFFER;
      // The cache recognises its own buffer without comparing it again.
      return offset === length ? partial.body : partial.body.subarray(0, offset);
    };
    const add = (chunk: Buffer): boolean => {
      if (offset + chunk.length > length || signal.aborted) return false;
      if (offset === 0) {
        const start = zlib.crc32(chunk.subarray(0, START_SIZE), length);
        isFamiliar = this.starts.has(start);
        this.starts.record(start);
      }
      if (!partial || !extend(partial, offset, chunk)) {
        const other = this.acquire(length, bytes(), chunk, isFamiliar);
        if (!other) return false;
        release();
        partial = other;
      }
      offset += chunk.length;
      return true;
    };
    const release = (): void => {
      this.release(partial);
      partial = undefined;
    };
    signal.onAbort(release);
    return {
      length,
      add,
      release,
      isOrWillBeCached: hooks.isOrWillBeCached,
      recordSighting: hooks.recordSighting,
      get bytes() {
        return bytes();
      },
    };
  }

  /** Finds a body of `length` bytes that begins with `start` and then `chunk`, or else makes one if `mayCreate`. */
  private acquire(length: number, start: Buffer, chunk: Buffer, mayCreate: boolean): PartialBody | undefined {
    const fits = (partial: PartialBody | undefined): PartialBody | undefined =>
      partial && extend(partial, 0, start) && extend(partial, start.length, chunk) ? partial : undefined;
    const cached = this.cachedBody(length);
    const partial =
      fits(cached && { body: cached, filled: length, users: 0 }) ??
      fits(this.newestByLength.get(length)) ??
      (mayCreate ? fits(this.create(length)) : undefined);
    if (partial) partial.users += 1;
    return partial;
  }

  private create(length: number): PartialBody | undefined {
    if (this.bytes + length > this.maxBytes) return undefined;
    const partial = { body: Buffer.allocUnsafeSlow(length), filled: 0, users: 0 };
    this.bytes += length;
    this.all.add(partial);
    this.newestByLength.set(length, partial);
    return partial;
  }

  private release(partial: PartialBody | undefined): void {
    if (!partial) return;
    partial.users -= 1;
    if (partial.users > 0 || !this.all.delete(partial)) return;
    const { length } = partial.body;
    this.bytes -= length;
    if (this.newestByLength.get(length) === partial) this.newestByLength.delete(length);
  }
}

/** Returns false if `partial` has other bytes at `offset`. Otherwise appends the part of `chunk` that it lacks. */
function extend(partial: PartialBody, offset: number, chunk: Buffer): boolean {
  const overlap = Math.min(chunk.length, partial.filled - offset);
  if (chunk.compare(partial.body, offset, offset + overlap, 0, overlap) !== 0) return false;
  if (overlap < chunk.length) partial.filled += chunk.copy(partial.body, partial.filled, overlap);
  return true;
}
