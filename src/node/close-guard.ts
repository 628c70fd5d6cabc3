// Bare Node has handed a body to the socket by the time anyone closes the connection, while we may still be
// compressing it. This module sees such a close coming, and lets the response send what it holds first.
//
// It sees `destroy()` on the response, `destroy()` and `end()` on the socket or HTTP/2 stream, `close()` on the
// stream, and on HTTP/1 the exit of the process. Any other close cuts the connection, as with `compression`.
//
// This is also how a writer learns that its client has left: the `close` event makes it abandon its body.
import type { EventEmitter } from 'node:events';
import { performance } from 'node:perf_hooks';
import { listenFirst } from '../util/listeners.js';
import type { Signal } from '../util/signal.js';
import { setTimeout } from '../util/timers.js';
import { removeUnordered } from '../util/unordered.js';
import { hasQueuedTlsWrites, hasRealSocket, isClosed, socketOf } from './internals.js';
import { isHttp2 } from './protocol.js';
import type { Request, Response } from './types.js';

/** Work on a response that a close would interrupt. */
export interface PendingWork {
  /** True while this work is calling the middleware below it. A close from there interrupts a write. */
  readonly isWriting: boolean;
  /** Returns true to postpone the close. `isAbrupt` is true for `destroy()`. */
  needsTime(isAbrupt: boolean): boolean;
  /** The connection closes next, or has closed. If `canSend` is true, what is written now still goes out. */
  onClosing(canSend: boolean): void;
}

const MIN_RETRY_MS = 2;
const MAX_RETRY_MS = 1000;
/** A client that has not taken the end of a body after this long is too slow to have had it from bare Node. */
const SENDING_GRACE_MS = 60;

const GUARD = Symbol('mod-deflate close guard');
type GuardedResponse = Response & { [GUARD]?: CloseGuard };

const guardsForExit: CloseGuard[] = [];
let isWatchingExit = false;

/** Tells `work` before the connection of `res` closes, until `signal` aborts. */
export function guardClose(req: Request, res: GuardedResponse, work: PendingWork, signal: Signal): void {
  res[GUARD] ??= new CloseGuard(req, res);
  res[GUARD].add(work, signal);
}

/** Wraps the methods that close one response's connection, and puts them back when that response is done. */
class CloseGuard {
  /** Ordered from the handler towards the socket, since a writer registers before it passes anything on. */
  private readonly pending = new Set<PendingWork>();
  private readonly cleanups: (() => void)[] = [];
  private isNotifying = false;
  private hasClosed = false;
  private awaitsTlsFinish = false;
  private firstPostponedAt: number | undefined;
  /** Its place in `guardsForExit`. */
  index = -1;

  constructor(
    req: Request,
    private readonly res: GuardedResponse,
  ) {
    const onClose = (): void => {
      this.hasClosed = true;
      this.notify(false);
    };
    this.listen(res, 'close', onClose);
    const socket = socketOf(req);
    if (!socket || !hasRealSocket(req)) return;

    this.wrap(res, 'destroy');
    if (isHttp2(res)) {
      this.wrap(res.stream, 'destroy', 'end', 'close');
      return;
    }
    if (!isWatchingExit) process.on('exit', CloseGuard.notifyAll);
    isWatchingExit = true;
    this.index = guardsForExit.push(this) - 1;
    if ('encrypted' in socket) {
      this.awaitsTlsFinish = true;
      this.listen(res, 'finish', () => {
        this.awaitsTlsFinish = false;
        this.removeIfDone();
      });
    }
    if (res.socket) this.wrap(socket, 'destroy', 'end');
    else {
      // A pipelined response gets the socket after those before it, and until then it can send nothing. In Node 20 and
      // 22 it gets no `close` event if the client leaves (`socketOnClose` in lib/_http_server.js).
      this.listen(res, 'socket', () => this.wrap(socket, 'destroy', 'end'));
      this.listen(socket, 'close', onClose);
    }
  }

  private static notifyAll(): void {
    for (const guard of [...guardsForExit]) guard.notify(!guard.isInsideWrite());
  }

  add(work: PendingWork, signal: Signal): void {
    this.pending.add(work);
    signal.onAbort(() => {
      this.pending.delete(work);
      this.removeIfDone();
    });
  }

  private listen(emitter: EventEmitter, event: string, listener: () => void): void {
    this.cleanups.push(listenFirst(emitter, event, listener));
  }

  private wrap(target: object, ...names: string[]): void {
    for (const name of names) {
      const original: unknown = Reflect.get(target, name);
      if (typeof original !== 'function') continue;
      const wrapper = (...args: unknown[]): unknown => {
        if (this.prepareToClose(target, name === 'destroy')) return original.apply(target, args);
        this.firstPostponedAt ??= performance.now();
        const retryMs = Math.min(MAX_RETRY_MS, Math.max(MIN_RETRY_MS, this.postponedMs));
        // By then the socket may belong to the next response, so look the method up again.
        setTimeout(() => Reflect.get(target, name).apply(target, args), retryMs);
        return target;
      };
      Reflect.set(target, name, wrapper);
      // If other code has wrapped our wrapper since, ours cannot be removed. It then only calls the original.
      this.cleanups.push(() => Reflect.get(target, name) === wrapper && Reflect.set(target, name, original));
    }
  }

  /** Returns false if the close must be tried again later. */
  private prepareToClose(target: object, isAbrupt: boolean): boolean {
    // `notify` is sending the last bytes, and middleware below has closed the connection from within that write.
    if (this.isNotifying) return true;
    // A close from within one of our writes may drop that chunk. Sending the later ones would leave a gap in the body.
    const canSend = !this.isInsideWrite();
    if (canSend && [...this.pending].some((work) => work.needsTime(isAbrupt))) return false;
    this.notify(canSend);
    return !(isAbrupt && this.postponedMs < SENDING_GRACE_MS && isSendingEnd(this.res, target));
  }

  private get postponedMs(): number {
    return this.firstPostponedAt === undefined ? 0 : performance.now() - this.firstPostponedAt;
  }

  private isInsideWrite(): boolean {
    return [...this.pending].some((work) => work.isWriting);
  }

  private notify(canSend: boolean): void {
    if (this.isNotifying) return;
    this.isNotifying = true;
    try {
      // What one writer sends can make the one below it register, and the loop visits that one too.
      for (const work of this.pending) work.onClosing(canSend);
    } finally {
      this.isNotifying = false;
      this.removeIfDone();
    }
  }

  private removeIfDone(): void {
    // HTTP/2 and TLS may still be sending the end when our work is done, so they stay guarded.
    const isSending = isHttp2(this.res) ? !isClosed(this.res) : this.awaitsTlsFinish;
    const isDone = this.hasClosed || (this.pending.size === 0 && !isSending);
    if (!isDone || this.isNotifying || this.res[GUARD] !== this) return;
    this.res[GUARD] = undefined;
    if (this.index >= 0) removeUnordered(guardsForExit, this);
    for (const cleanup of this.cleanups) cleanup();
  }
}

/** Unlike a TCP socket, TLS and HTTP/2 may take a few turns of the event loop to send what they were given. */
function isSendingEnd(res: Response, target: object): boolean {
  if (isHttp2(res)) return !isClosed(res) && res.stream.writableEnded;
  // Only the socket waits. `res.destroy()` goes ahead, so that the handler sees its effect, and then calls the socket.
  return target === res.socket && res.finished && hasQueuedTlsWrites(res.socket);
}
