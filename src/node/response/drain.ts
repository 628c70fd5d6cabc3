import type { Signal } from '../../util/signal.js';
import { nextTick } from '../../util/timers.js';
import { hasDrainedSilently } from '../internals.js';
import type { Response } from '../types.js';
import { type Methods, methodsOf } from './methods.js';
import type { Outlet } from './outlet.js';

/**
 * Keeps two kinds of `drain` apart. One from below means that the socket has room for output. Only ours
 * means that the handler may write: passing on the first kind would let a source outrun a slow reader.
 */
export class DrainGate {
  private readonly emit: Methods['emit'];
  private drained: Promise<void> | undefined;
  private resume: (() => void) | undefined;
  /** We kept a drain to ourselves that other middleware may be waiting for. */
  private withheld = false;

  constructor(
    private readonly res: Response,
    { isShared, below }: Outlet,
    signal: Signal,
  ) {
    const methods = methodsOf(res);
    this.emit = methods.emit;
    methods.emit = (event, ...args) => {
      // Middleware between us and Node may be waiting for the same event.
      const isOurs = event === 'drain' && !signal.aborted && (this.resume || !isShared);
      if (!isOurs) return this.emit.call(res, event, ...args);
      this.withheld = isShared;
      this.wake();
      return true;
    };
    const { uncork } = res;
    res.uncork = () => {
      uncork.call(res);
      if (!below.write.below && hasDrainedSilently(res)) this.wake();
    };
    signal.onAbort(() => {
      this.wake();
      if (this.withheld) nextTick(() => this.release(false));
    });
  }

  /** Resolves at the next drain from below. `isSocketFull` is false if middleware in between refused the write. */
  wait(isSocketFull: boolean): Promise<void> {
    if (!isSocketFull) this.release(false);
    this.drained ??= new Promise((resolve) => {
      this.resume = resolve;
      // `compression` moves drain listeners to its own stream, so its drains never pass `emit`.
      if (!isSocketFull) this.res.once('drain', this.wake);
    });
    return this.drained;
  }

  /** Emits `drain` if the handler is owed one, or other middleware may be. */
  release(isOwed: boolean): void {
    if (!isOwed && !this.withheld) return;
    this.withheld = false;
    this.emit.call(this.res, 'drain');
  }

  private readonly wake = (): void => {
    if (!this.resume) return;
    this.res.removeListener('drain', this.wake);
    this.resume();
    this.resume = undefined;
    this.drained = undefined;
  };
}
