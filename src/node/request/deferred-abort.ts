import { replaceMethods } from '../../util/methods.js';
import { nextTick, setImmediate, type Timer } from '../../util/timers.js';
import { isHttp2Request } from '../protocol.js';
import type { Request } from '../types.js';

/**
 * Bare Node hands a reader the whole of a body that has arrived, before it says that the client has left. Decoding
 * takes longer than that, so the news waits here while `isDecoding`.
 */
export class DeferredAbort {
  private readonly held: (() => void)[] = [];
  private stallCheck: Timer | undefined;
  isReaderBehind = false;
  private isOver = false;
  private readonly emitted = new Set<string | symbol>();

  constructor(req: Request, isDecoding: () => boolean) {
    const holds = (forward: () => void): boolean => {
      if (this.isOver || !isDecoding()) return false;
      this.held.push(forward);
      this.setReaderBehind(this.isReaderBehind);
      return true;
    };
    const emitter: NodeJS.EventEmitter = req;
    const { emit } = emitter;
    if (isHttp2Request(req)) {
      replaceMethods(emitter, {
        emit: (event, ...args) => {
          const forward = (): boolean => !this.isDuplicateClose(req, event) && emit.call(req, event, ...args);
          return ((event === 'close' || event === 'aborted') && holds(forward)) || forward();
        },
      });
    } else {
      const { destroy } = req;
      replaceMethods(req, {
        destroy: (error?: NodeJS.ErrnoException) => {
          const forward = (): unknown => destroy.call(req, error);
          if (error?.code !== 'ECONNRESET' || !req.socket?.destroyed || !holds(forward)) forward();
          return req;
        },
      });
    }
    // After the reader's own listeners.
    req.once('end', () => nextTick(() => this.release()));
  }

  /** A reader that has stopped, perhaps because the response closed, would otherwise never be told. */
  setReaderBehind(isBehind: boolean): void {
    this.isReaderBehind = isBehind;
    this.stallCheck?.cancel();
    if (isBehind && this.held.length > 0) this.stallCheck = setImmediate(() => this.release());
  }

  /** Node emits `close` for the HTTP/2 stream, and again after the error of a request that we have destroyed. */
  private isDuplicateClose(req: Request, event: string | symbol): boolean {
    const { emitted } = this;
    if (event === 'close' && (emitted.has('close') || (req.errored && !emitted.has('error')))) return true;
    emitted.add(event);
    return false;
  }

  private release(): void {
    this.isOver = true;
    for (const forward of this.held.splice(0)) forward();
  }
}
