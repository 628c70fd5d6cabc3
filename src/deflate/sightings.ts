// What the cache has seen before. Only fingerprints are kept, and only so many, so bodies that never repeat cost little.
import { randomInt } from 'node:crypto';

/** Even a tiny cache should know a body again after the unique ones that came in between. */
const MIN_CAPACITY = 8192;
/** This bounds the memory, at 16 MB, for a cache without a limit. */
const MAX_CAPACITY = 2 ** 20;

/** Remembers a fingerprint until at least `capacity` others have followed it. */
export class Sightings {
  private readonly capacity: number;
  /** Made by the first `record`, so that a cache that is unused takes no memory. */
  private newer: FingerprintSet | undefined;
  private older: FingerprintSet | undefined;

  constructor(capacity: number) {
    this.capacity = Math.min(MAX_CAPACITY, Math.max(MIN_CAPACITY, capacity));
  }

  has(fingerprint: number): boolean {
    return this.newer?.has(fingerprint) || this.older?.has(fingerprint) === true;
  }

  record(fingerprint: number): void {
    if (!this.newer || this.newer.size >= this.capacity)
      [this.older, this.newer] = [this.newer, new FingerprintSet(this.capacity)];
    this.newer.add(fingerprint);
  }
}

/** It is random, so that a client cannot choose bodies that all want the same slot. */
const MULTIPLIER = randomInt(2 ** 31) * 2 + 1;

/**
 * A hash table of 32-bit integers that is at most half full. Two Sets would add over a megabyte to V8's heap, and a
 * small server pays for that in full garbage collections; see docs/development.md.
 */
class FingerprintSet {
  size = 0;
  private readonly bits: number;
  private readonly slots: Int32Array;

  constructor(capacity: number) {
    this.bits = Math.ceil(Math.log2(capacity)) + 1;
    this.slots = new Int32Array(2 ** this.bits);
  }

  has(fingerprint: number): boolean {
    return this.slots[this.slotFor(fingerprint)] !== 0;
  }

  add(fingerprint: number): void {
    const slot = this.slotFor(fingerprint);
    if (this.slots[slot] === 0) this.size += 1;
    this.slots[slot] = stored(fingerprint);
  }

  /** Returns the slot that has `fingerprint`, or else the empty one where it belongs. */
  private slotFor(fingerprint: number): number {
    const { slots } = this;
    const value = stored(fingerprint);
    let slot = Math.imul(value, MULTIPLIER) >>> (32 - this.bits);
    while (slots[slot] !== 0 && slots[slot] !== value) slot = (slot + 1) % slots.length;
    return slot;
  }
}

/** Zero marks an empty slot. */
function stored(fingerprint: number): number {
  return fingerprint | 0 || 1;
}
