import { methodsOf } from './methods.js';
import { isHttp2 } from './protocol.js';
import type { Response } from './types.js';

/**
 * Keeps two kinds of `drain` apart. One from below means that the socket has room for output. Only ours
 * means that the handler may write: passing on the first kind would let a source outrun a slow reader.
 */
export class DrainGate {
  private readonly emitAbove: (event: string) => boolean;
  private drained: Promise<void> | undefined;
  private resume: (() => void) | undefined;
  /** We kept a drain to ourselves that other middleware may be waiting for. */
  private withheld = false;

  /** `isShared`: other middleware sits between us and Node, and may wait for the same events. */
  constructor(
    private readonly res: Response,
    isShared: boolean,
    onClose: () => void,
  ) {
    const methods = methodsOf(res);
    const { emit } = methods;
    this.emitAbove = (event) => emit.call(res, event);
    methods.emit = (event, ...args) => {
      if (event === 'close') onClose();
      if (event !== 'drain' || !this.resume) return emit.call(res, event, ...args);
      this.withheld = isShared;
      this.wake();
      return true;
    };
    // Node 22 emits no `drain` for what it refused while corked, if the socket then takes it all at once.
    const { uncork } = res;
    res.uncork = () => {
      uncork.call(res);
      if (!isHttp2(res) && res.writableCorked === 0 && res.socket?.writableLength === 0) this.wake();
    };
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
    this.emitAbove('drain');
  }

  private readonly wake = (): void => {
    this.res.removeListener('drain', this.wake);
    this.resume?.();
    this.resume = undefined;
    this.drained = undefined;
  };
}
