import type { Sink } from '../../body/filter.js';
import { replaceMethods } from '../../util/methods.js';
import type { Signal } from '../../util/signal.js';
import { nextTick } from '../../util/timers.js';
import { hasDrainedSilently } from '../internals.js';
import type { Response } from '../types.js';
import type { Backlog } from './backlog.js';
import type { Downstream } from './downstream.js';
import { type Methods, methodsOf } from './methods.js';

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
    private readonly downstream: Downstream,
    private readonly backlog: Backlog,
    private readonly signal: Signal,
  ) {
    const { isShared, below } = downstream;
    const methods = methodsOf(res);
    this.emit = methods.emit;
    replaceMethods(methods, {
      emit: (event, ...args) => {
        // Middleware between us and Node may be waiting for the same event.
        const isOurs = event === 'drain' && !signal.aborted && (this.resume || !isShared);
        if (!isOurs) return this.emit.call(res, event, ...args);
        this.withheld = isShared;
        this.wake();
        return true;
      },
    });
    const { uncork } = res;
    replaceMethods(res, {
      uncork: () => {
        uncork.call(res);
        if (!below.write.below && hasDrainedSilently(res)) this.wake();
      },
    });
    signal.onAbort(() => {
      this.wake();
      if (this.withheld) nextTick(() => this.passOnWithheld());
    });
  }

  /** Writes output, and waits for the next drain from below if that is refused. */
  readonly sink: Sink = (bytes) => {
    const { res, downstream } = this;
    if (this.signal.aborted || downstream.write(bytes) !== false) return undefined;
    const isRefusedByMiddleware = !downstream.withRealState(() => res.writableNeedDrain);
    if (isRefusedByMiddleware) this.passOnWithheld();
    this.drained ??= new Promise((resolve) => {
      this.resume = resolve;
      // `compression` moves drain listeners to its own stream, so its drains never pass `emit`.
      if (isRefusedByMiddleware) res.once('drain', this.wake);
    });
    return this.drained;
  };

  /** Tells the handler that its writes are done. */
  caughtUp(): void {
    // Node emits `drain` before it runs the callbacks.
    if (this.backlog.needsDrain || this.downstream.isShared) nextTick(() => this.drainIfRoom());
    this.backlog.settleWrites();
  }

  private drainIfRoom(): void {
    const { backlog } = this;
    if (this.signal.aborted || backlog.fills(this.res.writableHighWaterMark)) return;
    if (backlog.needsDrain) {
      backlog.needsDrain = false;
      this.emitDrain();
    } else this.passOnWithheld();
  }

  private passOnWithheld(): void {
    if (this.withheld) this.emitDrain();
  }

  private emitDrain(): void {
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
