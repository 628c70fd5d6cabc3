// The bodies that are being compressed, so that responses with the same bytes can wait for one job.
import type { Codec } from '../codecs/codec.js';
import { Signal } from '../util/signal.js';

const BUCKETS = 256;
/** Bodies of one length may differ only at their ends, and then each comparison reads all of them. */
const MAX_JOBS_IN_BUCKET = 8;

export class RunningJobs {
  /**
   * By the body's length, newest first. This is not a Map, because one that changes for every response causes full
   * garbage collections; see docs/development.md.
   */
  private readonly buckets: Job[][] = [];

  /** Compresses `body`, unless that is under way. The job is aborted when the signals of all who wait for it are. */
  join(body: Buffer, codec: Codec, signal: Signal): Promise<Buffer> {
    const at = body.length % BUCKETS;
    this.buckets[at] ??= [];
    const bucket = this.buckets[at];
    for (const job of bucket)
      if (job.codecKey === codec.key && job.body.equals(body)) return job.wait(signal);
    return new Job(body, codec, bucket).wait(signal);
  }
}

class Job {
  readonly codecKey: string;
  private readonly signal = new Signal();
  private readonly output: Promise<Buffer>;
  private waiters = 0;

  constructor(
    readonly body: Buffer,
    codec: Codec,
    private readonly bucket: Job[],
  ) {
    this.codecKey = codec.key;
    if (bucket.unshift(this) > MAX_JOBS_IN_BUCKET) bucket.pop();
    this.output = this.run(codec);
  }

  wait(signal: Signal): Promise<Buffer> {
    this.waiters += 1;
    signal.onAbort(this.removeWaiter.bind(this));
    return this.output;
  }

  private async run(codec: Codec): Promise<Buffer> {
    try {
      return await codec.compress(this.body, this.signal);
    } finally {
      this.leaveBucket();
    }
  }

  private removeWaiter(): void {
    this.waiters -= 1;
    if (this.waiters > 0) return;
    // The job may run on for a while, but a response that joined it now would get no output.
    this.leaveBucket();
    this.signal.abort();
  }

  private leaveBucket(): void {
    const at = this.bucket.indexOf(this);
    if (at >= 0) this.bucket.splice(at, 1);
  }
}
