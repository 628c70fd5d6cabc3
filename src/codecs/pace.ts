import { availableParallelism } from 'node:os';
import type { Lane } from './scheduler.js';

const KB = 1024;
const cores = availableParallelism();

/** What a codec's speed means for scheduling. It is estimated and not measured, so bytes never depend on load. */
export class Pace {
  /** The largest body for the main thread. The more cores, the sooner a hand-off pays. */
  readonly inlineLimit: number;
  /** The most input for one job: about 8 ms of work, where the encoder's blocks allow that. */
  readonly sliceSize: number;

  /** `cost` is the time for a byte, where gzip at level 6 takes 1. */
  constructor(private readonly cost: number) {
    // No higher for a fast codec: it would fill the main thread while the others idle.
    this.inlineLimit = ((cores <= 2 ? 24 : cores <= 4 ? 16 : 8) * KB) / Math.max(1, cost);
    this.sliceSize = Math.min(1024 * KB, Math.max(64 * KB, (512 * KB) / cost));
  }

  laneFor(size: number): Lane {
    if (size * this.cost <= 512 * KB) return 'short';
    return this.sliceSize * this.cost > 512 * KB ? 'slow' : 'long';
  }
}
