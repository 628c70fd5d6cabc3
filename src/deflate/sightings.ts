// What the cache has seen before. Only fingerprints are kept, and only so many, so bodies that never repeat cost little.

/** Even a tiny cache should know a body again after the unique ones that came in between. */
const MIN_CAPACITY = 8192;
/** This bounds the memory, at some tens of megabytes, for a cache without a limit. */
const MAX_CAPACITY = 2 ** 20;

/** Remembers a fingerprint until at least `capacity` others have followed it. */
export class Sightings {
  private readonly capacity: number;
  private newer = new Set<number>();
  private older = new Set<number>();

  constructor(capacity: number) {
    this.capacity = Math.min(MAX_CAPACITY, Math.max(MIN_CAPACITY, capacity));
  }

  has(fingerprint: number): boolean {
    // V8 stores a signed 32-bit integer without allocating.
    return this.newer.has(fingerprint | 0) || this.older.has(fingerprint | 0);
  }

  /** Returns true if `fingerprint` had been recorded before. */
  record(fingerprint: number): boolean {
    const wasSeen = this.has(fingerprint);
    if (this.newer.size >= this.capacity) [this.older, this.newer] = [this.newer, new Set()];
    this.newer.add(fingerprint | 0);
    return wasSeen;
  }
}
