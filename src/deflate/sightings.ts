// What the cache has seen before, in a table of fixed size. Newer fingerprints overwrite older ones, so bodies that
// never repeat cost no memory.

/** 64 KB, which remembers a body over some thousand others. */
const SLOTS = 16384;

export class Sightings {
  /** Made on first use, since the default cache exists even in a process that never uses it. */
  private fingerprints: Int32Array | undefined;

  has(fingerprint: number): boolean {
    return this.fingerprints?.[fingerprint & (SLOTS - 1)] === (fingerprint | 0);
  }

  /** Returns true if `fingerprint` had been recorded before. */
  record(fingerprint: number): boolean {
    const wasSeen = this.has(fingerprint);
    this.fingerprints ??= new Int32Array(SLOTS);
    this.fingerprints[fingerprint & (SLOTS - 1)] = fingerprint;
    return wasSeen;
  }
}
