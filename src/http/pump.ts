import { performance } from 'node:perf_hooks';
import type { Backlog } from './backlog.js';
import type { BodyStream } from './filter.js';

/** A producer that is never quiet is still flushed this often. */
const LONGEST_WAIT_MS = 50;
/** One that writes this much at a time is slow only if the process waits for it, so only idle time counts. */
const BULK = 16 * 1024;

export interface PumpEvents {
  /** Every write so far is done, so the handler may write again. */
  caughtUp(): void;
  finished(): void;
  failed(error: unknown): void;
}

/** Feeds a backlog to a body stream, one step at a time, and flushes it when the handler goes quiet. */
export class Pump {
  private running = false;
  private stopped = false;
  private flushIsDue = false;
  private timer: NodeJS.Timeout | undefined;
  private lastChance: NodeJS.Immediate | undefined;
  private unflushedSince: { now: number; idle: number } | undefined;

  constructor(
    private readonly backlog: Backlog,
    private readonly stream: BodyStream,
    private readonly events: PumpEvents,
  ) {}

  /** Call after each change to the backlog. The work starts when the handler's tick is over. */
  wake(): void {
    if (this.running || this.stopped) return;
    this.running = true;
    process.nextTick(() => this.run().catch(this.events.failed));
  }

  flush(): void {
    this.flushIsDue = true;
    this.wake();
  }

  stop(): void {
    this.stopped = true;
    this.cancelTimer();
    this.stream.close();
  }

  private async run(): Promise<void> {
    const { backlog, stream } = this;
    while (!this.stopped) {
      if (backlog.writeCount > 0) await this.feed();
      else if (backlog.ended) {
        await stream.end();
        if (!this.stopped) this.events.finished();
        return;
      } else if (!this.flushIsDue) break;

      if (this.flushIsDue && !this.stopped && !backlog.ended) {
        this.flushIsDue = false;
        this.unflushedSince = undefined;
        this.cancelTimer();
        await stream.flush?.();
      }
    }
    this.running = false;
  }

  private async feed(): Promise<void> {
    this.cancelTimer();
    const isBulk = this.backlog.length >= BULK;
    for (const { chunk } of this.backlog.take()) {
      await this.stream.write(chunk);
      if (this.stopped) return;
    }
    // Node emits `drain` before it runs the callbacks.
    process.nextTick(this.events.caughtUp);
    this.backlog.settle();
    this.planFlush(isBulk);
  }

  private planFlush(isBulk: boolean): void {
    const { flushAfter } = this.stream;
    if (flushAfter === undefined || this.backlog.ended) return;
    const clocks = { now: performance.now(), idle: performance.nodeTiming.idleTime };
    this.unflushedSince ??= clocks;
    const waited = isBulk ? clocks.idle - this.unflushedSince.idle : clocks.now - this.unflushedSince.now;
    if (flushAfter === 0 || waited + flushAfter >= LONGEST_WAIT_MS) this.flushIsDue = true;
    else {
      // Timers run before I/O, so on a busy loop the next chunk may be there and just not delivered yet.
      this.timer = setTimeout(() => {
        this.lastChance = setImmediate(() => this.flush());
      }, flushAfter);
    }
  }

  private cancelTimer(): void {
    clearTimeout(this.timer);
    clearImmediate(this.lastChance);
  }
}
