// Back-pressure for a streamed body. There are two kinds of `drain`: one from below means that the socket has room
// for output, and ours means that the handler may write. Passing on the first kind would let a source outrun a
// slow reader.
//
// Middleware below us may be waiting for the socket's `drain` too. For example, `compression` pauses its zlib stream
// until then. If we keep that event to ourselves, it stays paused, and its `write` returns false although the socket has
// room. When we see that, we emit the `drain` that we had withheld.
import type { Sink } from '../../body/filter.js';
import { replaceMethods } from '../../util/methods.js';
import type { Signal } from '../../util/signal.js';
import { nextTick } from '../../util/timers.js';
import { hasDrainedWithoutEvent, isClosed } from '../internals.js';
import type { Response } from '../types.js';
import type { Downstream } from './downstream.js';
import { type Methods, methodsOf } from './methods.js';
import type { PendingBody } from './pending-body.js';

export class DrainRelay {
  private readonly emit: Methods['emit'];
  private drained: Promise<void> | undefined;
  private resume: (() => void) | undefined;
  /** We kept a `drain` to ourselves that middleware below may be waiting for too. */
  private hasWithheldDrain = false;
  private isListeningBelow = false;
  private isEmitting = false;

  constructor(
    private readonly res: Response,
    private readonly downstream: Downstream,
    private readonly body: PendingBody,
    private readonly signal: Signal,
  ) {
    const { hasForeignWriteHook, hasOurWriterBelow } = downstream;
    const methods = methodsOf(res);
    this.emit = methods.emit;
    replaceMethods(methods, {
      emit: (event, ...args) => {
        if (event !== 'drain') return this.emit.call(res, event, ...args);
        // During our call, `res.write` is the one below us, so a handler that wrote now would bypass the encoder.
        if (downstream.isInCall) nextTick(() => methods.emit('drain'));
        // While we are not waiting, a `drain` may be for middleware between us and Node.
        else if (signal.aborted || (hasForeignWriteHook && !this.isWaiting))
          return this.emit.call(res, event);
        else {
          this.hasWithheldDrain = hasForeignWriteHook;
          this.resumeOutput();
        }
        return true;
      },
    });
    const { uncork } = res;
    replaceMethods(res, {
      uncork: () => {
        uncork.call(res);
        if (!hasOurWriterBelow && hasDrainedWithoutEvent(res)) this.resumeOutput();
      },
    });
    signal.onAbort(() => {
      this.resumeOutput();
      if (this.hasWithheldDrain) nextTick(() => this.emitWithheldDrain());
    });
  }

  private get isWaiting(): boolean {
    return this.drained !== undefined;
  }

  /** Writes output. If that write returns false, the returned promise resolves at the next `drain` from below. */
  readonly sink: Sink = (bytes) => {
    const { res, downstream, signal } = this;
    if (signal.aborted || isClosed(res)) return undefined;
    if (downstream.write(bytes) !== false || signal.aborted) return undefined;
    const isRefusedByMiddleware = !downstream.withRealState(() => res.writableNeedDrain);
    if (isRefusedByMiddleware) {
      this.emitWithheldDrain();
      this.listenBelow();
    }
    this.drained ??= new Promise((resolve) => {
      this.resume = resolve;
    });
    return this.drained;
  };

  /** Tells the handler that its writes have been accepted, so that it may reuse their buffers and write more. */
  acknowledgeWrites(): void {
    // Node emits `drain` before it runs the callbacks.
    if (this.body.needsDrain || this.downstream.hasForeignWriteHook) nextTick(() => this.drainIfRoom());
    this.body.acknowledgeWrites();
  }

  /**
   * `compression` 1.x moves `drain` listeners to its zlib stream, where they cannot be removed
   * (expressjs/compression#135). So one listener serves all waits.
   */
  private listenBelow(): void {
    if (this.isListeningBelow) return;
    this.isListeningBelow = true;
    this.downstream.below.on.call(this.res, 'drain', () => this.isEmitting || this.resumeOutput());
  }

  private drainIfRoom(): void {
    const { body } = this;
    if (this.signal.aborted || body.reaches(this.res.writableHighWaterMark)) return;
    if (body.needsDrain) {
      body.needsDrain = false;
      this.emitDrain();
    } else this.emitWithheldDrain();
  }

  private emitWithheldDrain(): void {
    if (this.hasWithheldDrain) this.emitDrain();
  }

  private emitDrain(): void {
    this.hasWithheldDrain = false;
    this.isEmitting = true;
    try {
      this.emit.call(this.res, 'drain');
    } finally {
      this.isEmitting = false;
    }
  }

  private resumeOutput(): void {
    this.resume?.();
    this.resume = undefined;
    this.drained = undefined;
  }
}

/**
 * `compression` 1.x replaces `res.on` to move `drain` listeners to its zlib stream, where our `drain` would never
 * reach them. This keeps the handler's listeners on the response. Call the returned function to hand them over
 * after all, once the body is known to pass through us.
 */
export function keepDrainListeners(res: Response): (() => void) | undefined {
  const methods = methodsOf(res);
  const { on } = methods;
  const plainOn: Methods['on'] | undefined = Object.getPrototypeOf(res).on;
  if (!plainOn || on === plainOn) return undefined;
  let kept: Set<unknown> | undefined = new Set();
  replaceMethods(methods, {
    on: (event, listener) => {
      if (event !== 'drain' || !kept) return on.call(res, event, listener);
      kept = new Set([...methods.rawListeners(event).filter((each) => kept?.has(each)), listener]);
      return plainOn.call(res, event, listener);
    },
  });
  return () => {
    for (const listener of methods.rawListeners('drain').filter((each) => kept?.has(each))) {
      methods.removeListener('drain', listener);
      on.call(res, 'drain', listener);
    }
    kept = undefined;
  };
}
