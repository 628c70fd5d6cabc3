import type { Backlog } from './backlog.js';
import { DrainGate } from './drain.js';
import type { ResponseFilter, Rewriter } from './filter.js';
import type { Callback } from './methods.js';
import { asError, destroyedError, lengthMismatchError } from './node-errors.js';
import type { Outlet } from './outlet.js';
import { cutConnection, isGone, isHttp2 } from './protocol.js';
import { Pump } from './pump.js';
import type { Response } from './types.js';

/** Joining the writes of one tick copies them. Past this size they are streamed instead. */
const LARGEST_JOINED_BODY = 32 * 1024 * 1024;

/**
 * Carries a claimed body from the handler, through the filter's rewriter, to the outlet. It waits until the first
 * tick with a write is over: if `end` came in that tick, the body is whole.
 */
export class Relay {
  private received = 0;
  private hasBegun = false;
  private wantsFlush = false;
  /** Set once an error response has taken the place of the handler's. */
  private failure: Error | undefined;
  private pump: Pump | undefined;

  constructor(
    private readonly res: Response,
    readonly outlet: Outlet,
    private readonly filter: ResponseFilter,
    private readonly declared: number | undefined,
  ) {}

  get hasEnded(): boolean {
    return this.outlet.backlog?.ended === true;
  }

  /** Whether calls still belong to the relay. It steps aside when it finds the client gone. */
  isActive(): boolean {
    if (this.outlet.backlog && !this.failure && isGone(this.res)) this.abandon();
    return this.outlet.backlog !== undefined;
  }

  writeHead(): void {
    this.outlet.isHeadExplicit = true;
    this.outlet.conceal();
    // HTTP/2 sends a head at once, where HTTP/1 keeps it for the first write.
    if (isHttp2(this.res)) process.nextTick(() => this.flushHeaders());
  }

  write(chunk: Buffer, callback: Callback | undefined): boolean {
    const { res, outlet } = this;
    const { backlog } = outlet;
    if (!backlog) return false;
    this.count(chunk.length, false);
    outlet.conceal();
    backlog.add(chunk, callback);
    if (this.failure) {
      backlog.fail(this.failure);
      return false;
    }
    if (!this.hasBegun && backlog.writeCount === 1) process.nextTick(() => this.begin());
    else this.pump?.wake();

    // Node drops the body of a HEAD response, so no drain would follow.
    if (backlog.length < res.writableHighWaterMark || res.req.method === 'HEAD') return true;
    backlog.needsDrain = true;
    return false;
  }

  end(chunk: Buffer | undefined, callback: Callback | undefined): void {
    const { res, outlet } = this;
    const { backlog } = outlet;
    if (!backlog) return;
    this.count(chunk?.length ?? 0, true);
    if (chunk) backlog.add(chunk, undefined);
    backlog.end(callback);
    // As in Node. Output that waits behind a cork would never drain.
    for (let corks = res.writableCorked; corks > 0; corks -= 1) res.uncork();
    if (this.failure) backlog.fail(this.failure);
    else if (!this.hasBegun) this.begin();
    else if (!this.failIfShort()) this.pump?.wake();
    if (outlet.backlog) outlet.conceal();
  }

  endAgain(callback: Callback | undefined): void {
    this.outlet.backlog?.end(callback);
    if (this.failure) this.outlet.backlog?.fail(this.failure);
  }

  flushHeaders(): void {
    this.begin();
    // After `end`, the head waits for the length of the body.
    if (!this.hasEnded && !this.failure) this.guard(() => this.outlet.flushHeaders());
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
    this.hasBegun = true;
    if (this.outlet.answerWithError(this.filter.failed(error))) {
      this.failure = error;
      this.pump?.stop();
      this.outlet.backlog?.fail(error);
      this.outlet.conceal();
    } else {
      cutConnection(this.res, error);
      this.abandon();
    }
  };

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
  private failIfShort(): boolean {
    const { received, declared = 0 } = this;
    if (received < declared) this.fail(lengthMismatchError(received, declared));
    return received < declared;
  }

  private begin(): void {
    if (this.hasBegun || !this.isActive()) return;
    this.hasBegun = true;
    this.guard(() => {
      const { backlog } = this.outlet;
      if (!backlog) return;
      const isWhole = backlog.ended && (this.received > 0 || this.res.req.method !== 'HEAD');
      const rewriter = this.outlet.editHead(() => this.filter.begin(isWhole ? this.received : undefined));
      if (!rewriter) this.replay(backlog);
      else if (!backlog.ended) this.rewriteStream(backlog, rewriter);
      else if (!this.failIfShort() && !this.rewriteWhole(backlog, rewriter))
        this.rewriteStream(backlog, rewriter);
    });
  }

  private replay(backlog: Backlog): void {
    const { outlet } = this;
    for (const { chunk, callback } of backlog.take()) outlet.write(chunk, callback);
    if (backlog.ended) outlet.end();
    else outlet.sendHead();
    outlet.backlog = undefined;
  }

  private rewriteWhole(backlog: Backlog, rewriter: Rewriter): boolean {
    if (!rewriter.whole || (backlog.writeCount > 1 && backlog.length > LARGEST_JOINED_BODY)) return false;
    const chunks = backlog.take().map(({ chunk }) => chunk);
    const body = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
    const send = (output: Buffer): void => {
      if (!this.isActive()) return;
      this.outlet.declareLength(output.length);
      backlog.settle();
      this.outlet.end(output);
      rewriter.sent?.(output);
    };
    const output = rewriter.whole(body, () => this.isActive());
    if (output instanceof Promise) output.then(send).catch(this.fail);
    else send(output);
    return true;
  }

  private rewriteStream(backlog: Backlog, rewriter: Rewriter): void {
    const { res, outlet } = this;
    outlet.conceal();
    const gate = new DrainGate(res, outlet.isShared, () => this.isActive());
    const stream = rewriter.stream((bytes) => {
      if (this.failure || !this.isActive() || outlet.write(bytes) !== false) return;
      return gate.wait(outlet.needsDrain);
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
        this.pump?.stop();
        if (this.isActive()) outlet.end();
      },
      failed: this.fail,
    });
    if (this.wantsFlush) this.pump.flush();
    else this.pump.wake();
    // Node sends the head with the first write, an empty one too.
    if (!stream.delaysHead && backlog.writeCount > 0) outlet.write(Buffer.alloc(0));
  }

  /** The client has left. Free the rewriter, and let Node tell the handler in its own way from now on. */
  private abandon(): void {
    this.pump?.stop();
    this.outlet.backlog?.fail(destroyedError());
    this.outlet.abandon();
  }

  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }
}
