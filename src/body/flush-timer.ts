// The automatic flush of a stream.
import { performance } from 'node:perf_hooks';
import { idleClock } from '../scheduling/idle-clock.js';
import { setImmediate, setTimeout, type Timer } from '../util/timers.js';

/** A source that is never quiet is still flushed this often. */
const MAX_DELAY_MS = 50;
/** A source that writes this much at a time may only seem slow, so its delay is measured by the idle clock. */
const BULK_BYTES = 16 * 1024;
/** Such a source is flushed after this long, however busy the process is. */
const MAX_BULK_DELAY_MS = 1000;

/** Decides when input that waits for more has waited long enough. */
export class FlushTimer {
  private timer: Timer | undefined;
  private bytesSinceCheck = 0;
  /** When the oldest unflushed input arrived, by the wall clock and by the idle clock. */
  private oldest: { now: number; idle: number } | undefined;

  /** A flush is due after `quietMs` without a write. `hasLength` says that the body has a Content-Length. */
  constructor(
    private readonly quietMs: number,
    private readonly hasLength: boolean,
    private readonly onDue: () => void,
  ) {}

  countWrite(length: number): void {
    this.bytesSinceCheck += length;
  }

  /** Returns true if a flush is due now. Otherwise `onDue` is called later, unless `cancel` comes first. */
  checkOrWait(): boolean {
    const { quietMs } = this;
    if (quietMs === 0) return true;
    const [now, idle] = [performance.now(), idleClock.now()];
    const isBulk = this.bytesSinceCheck >= BULK_BYTES;
    this.bytesSinceCheck = 0;
    this.oldest ??= { now, idle };
    const deadline = this.oldest.now + MAX_BULK_DELAY_MS;
    const waited = isBulk ? idle - this.oldest.idle : now - this.oldest.now;
    if (waited + quietMs >= MAX_DELAY_MS || now >= deadline) return true;

    // A body that has been flushed cannot come from the cache. Flushing a file because its next read is queued behind
    // other work would therefore add to that work.
    const isFileLike = isBulk && this.hasLength;
    this.wait(() => !isFileLike || idleClock.now() - idle >= quietMs / 2 || performance.now() >= deadline);
    return false;
  }

  cancel(): void {
    this.timer?.cancel();
  }

  /** Call when all input has been flushed. */
  reset(): void {
    this.oldest = undefined;
  }

  private wait(isQuiet: () => boolean): void {
    this.timer = setTimeout(() => {
      // Timers run before I/O, so on a busy loop the next chunk may have arrived and not been delivered yet.
      if (isQuiet()) this.timer = setImmediate(this.onDue);
      else this.wait(isQuiet);
    }, this.quietMs);
  }
}
