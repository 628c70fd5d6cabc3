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
  private readonly announced = new Set<string | symbol>();

  constructor(req: Request, isDecoding: () => boolean) {
    const holds = (announce: () => void): boolean => {
      if (this.isOver || !isDecoding()) return false;
      this.held.push(announce);
      this.setReaderBehind(this.isReaderBehind);
      return true;
    };
    const emitter: NodeJS.EventEmitter = req;
    const { emit } = emitter;
    if (isHttp2Request(req)) {
      replaceMethods(emitter, {
        emit: (event, ...args) => {
          const announce = (): boolean => !this.isSurplus(req, event) && emit.call(req, event, ...args);
          return ((event === 'close' || event === 'aborted') && holds(announce)) || announce();
        },
      });
    } else {
      const { destroy } = req;
      replaceMethods(req, {
        destroy: (error?: NodeJS.ErrnoException) => {
          const announce = (): unknown => destroy.call(req, error);
          if (error?.code !== 'ECONNRESET' || !req.socket?.destroyed || !holds(announce)) announce();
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
  private isSurplus(req: Request, event: string | symbol): boolean {
    const { announced } = this;
    if (event === 'close' && (announced.has('close') || (req.errored && !announced.has('error'))))
      return true;
    announced.add(event);
    return false;
  }

  private release(): void {
    this.isOver = true;
    for (const announce of this.held.splice(0)) announce();
  }
}
