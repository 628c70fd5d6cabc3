// The automatic flush of a stream.
import { performance } from 'node:perf_hooks';
import { afterRoundTrip } from '../scheduling/round-trip.js';
import { IS_BUN, IS_DENO } from '../util/runtime.js';
import { setImmediate, setTimeout, type Timer } from '../util/timers.js';

/** A source that is never quiet is still flushed this often. */
const MAX_DELAY_MS = 50;
/** A source that writes this much at a time, on average, fills a batch within a few writes. Files do. */
const BULK_BYTES = 16 * 1024;

/** How far a stream is that the cache is gathering: it has some of its Content-Length, or all of it. */
export type Gathered = 'part' | 'all';

/** Decides when input that waits for more has waited long enough. */
export class FlushTimer {
  private timer: Timer | undefined;
  // These three describe the input that has not been flushed.
  private bytes = 0;
  private checks = 0;
  private oldestAt = 0;
  /** How long the process has sat idle while a file could have delivered its next chunk. */
  private idleMs = 0;
  private idleSince: number | undefined;

  /**
   * A flush is due after `quietMs` without a write. That must be less than `MAX_DELAY_MS`: otherwise all input counts as
   * overdue from the start, and nothing waits for more.
   */
  constructor(
    private readonly quietMs: number,
    private readonly onDue: () => void,
  ) {}

  countWrite(length: number): void {
    this.bytes += length;
  }

  /** Returns true if a flush is due now. Otherwise `onDue` is called later, unless `cancel` comes first. */
  isDueElseSchedule(gathered: Gathered | undefined): boolean {
    if (this.quietMs === 0) return true;
    const now = performance.now();
    if (this.checks === 0) this.oldestAt = now;
    this.checks += 1;
    const isOverdue = now - this.oldestAt + this.quietMs >= MAX_DELAY_MS;
    const isBulk = this.bytes >= this.checks * BULK_BYTES;
    if (gathered === 'all' || (gathered && isBulk)) return this.isFileDueElseSchedule(isOverdue);
    if (isOverdue && !isBulk) return true;
    this.waitForQuiet();
    return false;
  }

  cancel(): void {
    this.timer?.cancel();
    if (this.idleSince !== undefined) this.idleMs += eventLoopIdleMs() - this.idleSince;
    this.idleSince = undefined;
  }

  /** Call when all input has been flushed. */
  reset(): void {
    this.bytes = 0;
    this.checks = 0;
  }

  /**
   * A body that has been flushed cannot come from the cache. So a file must not be flushed because its next read waits
   * in a busy process, which would make that process busier. After one round trip through the thread pool, the read has
   * started. It gets a second one to finish, since the pool's other jobs can take the core from its thread. Only the
   * time after that shows that the source itself is slow.
   */
  private isFileDueElseSchedule(isOverdue: boolean): boolean {
    if (this.idleMs + this.quietMs >= MAX_DELAY_MS) return true;
    const waitForReadToFinish = (): void => {
      this.timer = afterRoundTrip(() => {
        this.idleSince = eventLoopIdleMs();
        this.waitForQuiet();
      });
    };
    const waitForReadToStart = (): void => {
      this.timer = afterRoundTrip(waitForReadToFinish);
    };
    // Most files are done before they are overdue, and so never cost a round trip.
    if (isOverdue) waitForReadToStart();
    else this.timer = setTimeout(waitForReadToStart, this.quietMs);
    return false;
  }

  private waitForQuiet(): void {
    this.timer = setTimeout(() => {
      // Timers run before I/O, so on a busy loop the next chunk may have arrived and not been delivered yet.
      this.timer = setImmediate(this.onDue);
    }, this.quietMs);
  }
}

/** Bun 1.5 and Deno 2.9 report no idle time (oven-sh/bun#34068, denoland/deno#35150), so there all time counts. */
function eventLoopIdleMs(): number {
  return IS_BUN || IS_DENO ? performance.now() : performance.eventLoopUtilization().idle;
}
