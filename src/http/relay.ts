import { Backlog } from './backlog.js';
import type { Downstream } from './downstream.js';
import { DrainGate } from './drain.js';
import { Facade, type Withheld } from './facade.js';
import type { ResponseFilter, Rewriter } from './filter.js';
import { detachHeaders } from './head.js';
import type { Callback } from './methods.js';
import { asError, destroyedError, lengthMismatchError } from './node-errors.js';
import { cutConnection, isGone, isHttp2 } from './protocol.js';
import { Pump } from './pump.js';
import type { Response } from './types.js';

/** Joining the writes of one tick copies them. Past this size they are streamed instead. */
const LARGEST_JOINED_BODY = 32 * 1024 * 1024;

/**
 * Carries a claimed response from the handler, through the filter's rewriter, to the layer below. It holds the
 * head until the first tick with a write is over: if `end` came in that tick, the body is whole.
 */
export class Relay implements Withheld {
  holdsHead = true;
  /** Absent once the relay has stepped aside and Node answers the handler again. */
  backlog: Backlog | undefined = new Backlog();

  private readonly status: number;
  private readonly reason: string | undefined;
  private received = 0;
  private isHeadExplicit = false;
  private hasBegun = false;
  private wantsFlush = false;
  /** Set once an error response has taken the place of the handler's. */
  private failure: Error | undefined;
  private facade: Facade | undefined;
  private pump: Pump | undefined;

  constructor(
    private readonly res: Response,
    private readonly below: Downstream,
    private readonly filter: ResponseFilter,
    private readonly declared: number | undefined,
  ) {
    this.status = res.statusCode;
    this.reason = isHttp2(res) ? undefined : res.statusMessage;
  }

  get hasEnded(): boolean {
    return this.backlog?.ended === true;
  }

  /** Whether calls still belong to the relay. It steps aside when it finds the client gone. */
  isActive(): boolean {
    if (this.backlog && !this.failure && isGone(this.res)) this.abandon();
    return this.backlog !== undefined;
  }

  holdHead(): void {
    this.isHeadExplicit = true;
    this.conceal();
    // HTTP/2 sends a head at once, where HTTP/1 keeps it for the first write.
    if (isHttp2(this.res)) process.nextTick(() => this.flushHeaders());
  }

  write(chunk: Buffer, callback: Callback | undefined): boolean {
    const { backlog, res } = this;
    if (!backlog) return false;
    this.count(chunk.length, false);
    this.conceal();
    const isFirst = !this.hasBegun && backlog.writeCount === 0;
    backlog.add(chunk, callback);
    if (this.failure) backlog.fail(this.failure);
    else if (isFirst) process.nextTick(() => this.begin());
    else this.pump?.wake();

    if (this.failure) return false;
    // Node drops the body of a HEAD response, so no drain would follow.
    if (backlog.length < res.writableHighWaterMark || res.req.method === 'HEAD') return true;
    backlog.needsDrain = true;
    return false;
  }

  end(chunk: Buffer | undefined, callback: Callback | undefined): void {
    const { backlog } = this;
    if (!backlog) return;
    this.count(chunk?.length ?? 0, true);
    if (chunk) backlog.add(chunk, undefined);
    backlog.end(callback);
    // As in Node. Output that waits behind a cork would never drain.
    for (let corks = this.res.writableCorked; corks > 0; corks -= 1) this.res.uncork();
    if (this.failure) backlog.fail(this.failure);
    else if (!this.hasBegun) this.begin();
    else if (this.isShort()) this.fail(lengthMismatchError(this.received, this.declared ?? 0));
    else this.pump?.wake();
    if (this.backlog) this.conceal();
  }

  endAgain(callback: Callback | undefined): void {
    this.backlog?.end(callback);
    if (this.failure) this.backlog?.fail(this.failure);
  }

  flushHeaders(): void {
    this.begin();
    // After `end`, the head waits for the length of the body.
    if (this.hasEnded || this.failure) return;
    this.guard(() => {
      this.sendHead();
      this.down(() => this.below.flushHeaders.call(this.res));
    });
  }

  flush(): void {
    if (this.pump) this.pump.flush();
    else this.wantsFlush = true;
  }

  /** Gives up on the response: an error status if no header has gone out, else a cut connection. */
  readonly fail = (cause: unknown): void => {
    if (this.failure || !this.isActive()) return;
    const error = asError(cause);
    process.emitWarning(`mod-deflate: a response was lost: ${error.message}`, { code: 'MOD_DEFLATE_FAILED' });
    const status = this.filter.failed(error);
    this.hasBegun = true;
    if (this.holdsHead && this.tryToAnswer(status)) {
      this.failure = error;
      this.pump?.stop();
      this.backlog?.fail(error);
      this.conceal();
    } else {
      cutConnection(this.res, error);
      this.abandon();
    }
  };

  private tryToAnswer(status: number): boolean {
    this.holdsHead = false;
    try {
      this.down(() => this.below.sendError(status));
      return true;
    } catch {
      return false;
    }
  }

  private count(length: number, isLast: boolean): void {
    const { res, declared } = this;
    const total = this.received + length;
    const isStrict = !isHttp2(res) && res.strictContentLength && res.req.method !== 'HEAD';
    if (isStrict && declared !== undefined && (isLast ? total !== declared : total > declared)) {
      throw lengthMismatchError(total, declared);
    }
    this.received = total;
  }

  /** With its Content-Length gone, a body that ends early would look complete to the client. */
  private isShort(): boolean {
    return this.declared !== undefined && this.received < this.declared;
  }

  private begin(): void {
    if (this.hasBegun || !this.isActive()) return;
    this.hasBegun = true;
    this.guard(() => {
      const { backlog } = this;
      if (!backlog) return;
      const isWhole = backlog.ended && (this.received > 0 || this.res.req.method !== 'HEAD');
      const rewriter = this.editHead(() => this.filter.begin(isWhole ? this.received : undefined));
      if (!rewriter) this.replay(backlog);
      else if (backlog.ended && this.isShort()) throw lengthMismatchError(this.received, this.declared ?? 0);
      else if (!backlog.ended || !this.rewriteWhole(backlog, rewriter)) this.rewriteStream(backlog, rewriter);
    });
  }

  private replay(backlog: Backlog): void {
    for (const { chunk, callback } of backlog.take()) this.writeBelow(chunk, callback);
    if (backlog.ended) this.endBelow(undefined, backlog.endCallback);
    else this.sendHead();
    this.backlog = undefined;
  }

  private rewriteWhole(backlog: Backlog, rewriter: Rewriter): boolean {
    if (!rewriter.whole || (backlog.writeCount > 1 && backlog.length > LARGEST_JOINED_BODY)) return false;
    const chunks = backlog.take().map(({ chunk }) => chunk);
    const body = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
    const send = (output: Buffer): void => {
      if (!this.isActive()) return;
      const { res } = this;
      // Trailers need chunked framing on HTTP/1.
      const isChunked =
        res.hasHeader('transfer-encoding') ||
        (!isHttp2(res) && (res.hasHeader('trailer') || this.facade?.hasTrailers));
      if (isChunked) this.sendHead();
      else this.editHead(() => res.setHeader('Content-Length', output.length));
      this.finish(output);
      rewriter.sent?.(output);
    };
    const output = rewriter.whole(body, () => this.isActive());
    if (output instanceof Promise) output.then(send).catch(this.fail);
    else send(output);
    return true;
  }

  private rewriteStream(backlog: Backlog, rewriter: Rewriter): void {
    const { res, below } = this;
    this.conceal();
    const gate = new DrainGate(res, below.isWrapped, () => this.isActive());
    const stream = rewriter.stream((bytes) => {
      if (this.failure || !this.isActive()) return;
      if (this.writeBelow(bytes) !== false) return;
      return gate.wait(this.down(() => res.writableNeedDrain));
    });
    this.pump = new Pump(backlog, stream, {
      caughtUp: () => {
        if (backlog.length >= res.writableHighWaterMark) return;
        const isOwed = backlog.needsDrain && !backlog.ended;
        backlog.needsDrain = false;
        gate.release(isOwed);
      },
      finished: () => {
        gate.release(false);
        if (this.isActive()) this.finish(undefined);
      },
      failed: this.fail,
    });
    if (this.wantsFlush) this.pump.flush();
    else this.pump.wake();
    // Node sends the head with the first write, an empty one too.
    if (!stream.delaysHead && backlog.writeCount > 0) this.writeBelow(Buffer.alloc(0));
  }

  private finish(lastChunk: Buffer | undefined): void {
    const { backlog } = this;
    this.pump?.stop();
    backlog?.settle();
    this.endBelow(lastChunk, backlog?.endCallback);
    this.backlog = undefined;
  }

  /** The client has left. Free the rewriter, and let Node tell the handler in its own way from now on. */
  private abandon(): void {
    const { backlog } = this;
    this.backlog = undefined;
    this.pump?.stop();
    backlog?.fail(destroyedError());
    try {
      this.sendHead();
      if (backlog?.ended) this.endBelow(undefined);
    } catch {
      // Middleware below failed on a response that nobody is waiting for.
    }
    if (this.facade) {
      this.facade.lostHead = true;
      this.facade.lostEnd ||= backlog?.ended === true;
    }
  }

  private writeBelow(bytes: Buffer, callback?: Callback): boolean {
    const { res, below } = this;
    if (this.leavesHeadToNextCall()) return this.down(() => below.writeWithHead(bytes, undefined, callback));
    return this.down(() => below.write.call(res, bytes, undefined, callback));
  }

  private endBelow(bytes: Buffer | undefined, callback?: Callback): void {
    this.leavesHeadToNextCall();
    this.down(() => this.below.endBelow(bytes, undefined, callback));
  }

  /** The head goes down as the handler sent it. An implied one can still be edited by the layers below. */
  private leavesHeadToNextCall(): boolean {
    if (this.isHeadExplicit) this.sendHead();
    if (!this.holdsHead) return false;
    this.holdsHead = false;
    this.res.statusCode = this.status;
    return true;
  }

  private sendHead(): void {
    if (!this.holdsHead) return;
    this.holdsHead = false;
    this.down(() => this.below.sendHead(this.status, this.reason));
  }

  private editHead<T>(edit: () => T): T {
    this.holdsHead = false;
    try {
      return edit();
    } finally {
      this.holdsHead = true;
    }
  }

  /** A response that is done within one call of the handler's never pays for this. */
  conceal(): void {
    if (this.facade) return;
    if (this.holdsHead) detachHeaders(this.res);
    this.facade = Facade.join(this.res, this);
  }

  private down<T>(call: () => T): T {
    return this.facade ? this.facade.below(this, call) : call();
  }

  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }
}
