// How a stream with a Content-Length reaches the cache, which knows only whole bodies. Its chunks are compared with
// a body of that length as they arrive. While they match, that body stands in for them and nothing is copied.
import type { Collector } from '../body/filter.js';
import { EMPTY_BUFFER } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';

/** A cached body, or one that is still arriving. Bytes are only ever added to it. */
interface Draft {
  readonly body: Buffer;
  filled: number;
  /** The streams that are using it. */
  users: number;
}

/** The bodies that streams are gathering. Streams of one body share its draft, and whichever is ahead adds to it. */
export class Drafts {
  private readonly newestByLength = new Map<number, Draft>();
  private readonly all = new Set<Draft>();
  private bytes = 0;

  /** Drafts never take more than `maxBytes`. A stream for which there is no room is compressed as it comes. */
  constructor(
    private readonly maxBytes: number,
    private readonly cachedBody: (length: number) => Buffer | undefined,
  ) {}

  collect(length: number, signal: Signal): Collector {
    let draft: Draft | undefined;
    let offset = 0;
    const bytes = (): Buffer => {
      if (!draft) return EMPTY_BUFFER;
      // The cache recognises its own buffer without comparing it again.
      return offset === length ? draft.body : draft.body.subarray(0, offset);
    };
    const add = (chunk: Buffer): boolean => {
      if (offset + chunk.length > length || signal.aborted) return false;
      if (!draft || !extend(draft, offset, chunk)) {
        const other = this.acquire(length, bytes(), chunk);
        if (!other) return false;
        this.release(draft);
        draft = other;
      }
      offset += chunk.length;
      return true;
    };
    signal.onAbort(() => this.release(draft));
    return {
      add,
      get bytes() {
        return bytes();
      },
    };
  }

  /** Finds or makes a draft of `length` bytes that begins with `start` and then `chunk`. */
  private acquire(length: number, start: Buffer, chunk: Buffer): Draft | undefined {
    const fits = (draft: Draft | undefined): Draft | undefined =>
      draft && extend(draft, 0, start) && extend(draft, start.length, chunk) ? draft : undefined;
    const cached = this.cachedBody(length);
    const draft =
      fits(cached && { body: cached, filled: length, users: 0 }) ??
      fits(this.newestByLength.get(length)) ??
      fits(this.create(length));
    if (draft) draft.users += 1;
    return draft;
  }

  private create(length: number): Draft | undefined {
    if (this.bytes + length > this.maxBytes) return undefined;
    const draft = { body: Buffer.allocUnsafeSlow(length), filled: 0, users: 0 };
    this.bytes += length;
    this.all.add(draft);
    this.newestByLength.set(length, draft);
    return draft;
  }

  private release(draft: Draft | undefined): void {
    if (!draft) return;
    draft.users -= 1;
    if (draft.users > 0 || !this.all.delete(draft)) return;
    const { length } = draft.body;
    this.bytes -= length;
    if (this.newestByLength.get(length) === draft) this.newestByLength.delete(length);
  }
}

/** Returns false if the draft has other bytes at `offset`. Otherwise adds the part of `chunk` that it lacks. */
function extend(draft: Draft, offset: number, chunk: Buffer): boolean {
  const overlap = Math.min(chunk.length, draft.filled - offset);
  if (chunk.compare(draft.body, offset, offset + overlap, 0, overlap) !== 0) return false;
  if (overlap < chunk.length) draft.filled += chunk.copy(draft.body, draft.filled, overlap);
  return true;
}
