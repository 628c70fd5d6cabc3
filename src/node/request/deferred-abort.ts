// Delays the news that a client has left until its upload has been decoded.
import { replaceMethods } from '../../util/methods.js';
import { nextTick, setImmediate, type Timer } from '../../util/timers.js';
import { isHttp2Request } from '../protocol.js';
import type { Request } from '../types.js';

/**
 * Bare Node gives a reader all of a body that has arrived before it reports that the client has left (`abortIncoming`
 * in lib/_http_server.js). Decoding takes longer, so those events are held while `isDecoding` returns true.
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
    // The tick lets the reader's own `end` listeners run first.
    req.once('end', () => nextTick(() => this.release()));
  }

  /**
   * If the reader stays behind for a turn, the events are released. A reader that has stopped would otherwise never get
   * them.
   */
  setReaderBehind(isBehind: boolean): void {
    this.isReaderBehind = isBehind;
    this.stallCheck?.cancel();
    if (isBehind && this.held.length > 0) this.stallCheck = setImmediate(() => this.release());
  }

  /**
   * Node emits `close` when the HTTP/2 stream closes, and again after the error of a request that we have destroyed.
   */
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
