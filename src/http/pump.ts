import type { Backlog } from './backlog.js';
import type { BodyStream } from './filter.js';

/** A producer that is never quiet is still flushed this often. */
const LONGEST_WAIT_MS = 50;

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
  private unflushedSince = 0;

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
    clearTimeout(this.timer);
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
        clearTimeout(this.timer);
        this.timer = undefined;
        await stream.flush?.();
      }
    }
    this.running = false;
  }

  private async feed(): Promise<void> {
    for (const { chunk } of this.backlog.take()) {
      await this.stream.write(chunk);
      if (this.stopped) return;
    }
    // Node emits `drain` before it runs the callbacks.
    process.nextTick(this.events.caughtUp);
    this.backlog.settle();
    this.planFlush();
  }

  private planFlush(): void {
    const { flushAfter } = this.stream;
    if (flushAfter === undefined || this.backlog.ended) return;
    if (flushAfter === 0) this.flushIsDue = true;
    else if (!this.timer) {
      this.unflushedSince = performance.now();
      this.timer = setTimeout(() => this.flush(), flushAfter);
    } else if (performance.now() - this.unflushedSince < LONGEST_WAIT_MS - flushAfter) this.timer.refresh();
  }
}
