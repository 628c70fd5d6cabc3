// Estimates the cost of a codec's work, which decides where it runs and how it is sliced.
import { availableParallelism } from 'node:os';
import { type JobSize, SHORT_WORK } from '../scheduling/thread-pool.js';

const KB = 1024;
/**
 * The work in one slice of a large body, in bytes of gzip at level 6. The slices of gzip show in its output, so this does
 * not follow the tuning of the scheduler.
 */
const SLICE_WORK = 512 * KB;
const cores = availableParallelism();
/** The more cores there are, the sooner a thread pays for its hand-off. Even on one core, a higher limit gains nothing. */
const INLINE_WORK = (cores <= 2 ? 24 : cores <= 4 ? 16 : 8) * KB;
/** Up to this much waits for the main thread when that is busy. More is better off on another core. */
const MAIN_THREAD_ONLY_WORK = cores === 1 ? INLINE_WORK : 8 * KB;

/** The cost is estimated and not measured, so that the output never depends on load. */
export class CodecCost {
  /** The largest input to compress on the main thread. */
  readonly inlineLimit: number;
  /** The largest input that goes to no other thread, even when the main one has no time left in its turn. */
  readonly mainThreadOnlyLimit: number;
  /** The most input for one job: about 8 ms of work, where the encoder's blocks allow that. */
  readonly sliceSize: number;

  /** `perByte` is the time for a byte, where gzip at level 6 takes 1. */
  constructor(private readonly perByte: number) {
    // A fast codec gets no higher limit: it would fill the main thread while the other cores idle.
    this.inlineLimit = INLINE_WORK / Math.max(1, perByte);
    this.mainThreadOnlyLimit = MAIN_THREAD_ONLY_WORK / Math.max(1, perByte);
    this.sliceSize = Math.min(1024 * KB, Math.max(64 * KB, SLICE_WORK / perByte));
  }

  /** The job for `length` bytes of a body that has `total` bytes. */
  jobFor(length: number, total = length): JobSize {
    const work = length * this.perByte;
    if (total * this.perByte <= SHORT_WORK) return { kind: 'short', work };
    return { kind: this.sliceSize * this.perByte > SLICE_WORK ? 'slow' : 'long', work };
  }
}

/** Sizes the jobs of one stream. All that it writes without a pause counts as one body. */
export class StreamCost {
  private bytesSincePause = 0;

  constructor(private readonly cost: CodecCost) {}

  nextJob(length: number, hasMore: boolean): JobSize {
    const total = this.bytesSincePause + length;
    this.bytesSincePause = hasMore ? total : 0;
    return this.cost.jobFor(length, total);
  }
}
