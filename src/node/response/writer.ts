import type { ResponseFilter, Rewriter, WholeRewriter } from '../../body/filter.js';
import { type Producer, Pump } from '../../body/pump.js';
import { declaredLength } from '../../http/headers.js';
import { EMPTY_BUFFER, toBytes } from '../../util/bytes.js';
import { asError, codedError } from '../../util/errors.js';
import { giveBack, snapshot } from '../../util/pool.js';
import { Signal } from '../../util/signal.js';
import { nextTick } from '../../util/timers.js';
import { beforeClose } from '../close-guard.js';
import type { NodeExchange } from '../exchange.js';
import { allowSeveralWrites, hasRealSocket, isGone } from '../internals.js';
import { cutConnection, isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { Backlog } from './backlog.js';
import { Body } from './body.js';
import { Downstream } from './downstream.js';
import { DrainGate } from './drain.js';
import type { Layer } from './masked-state.js';
import type { Callback, Chunk } from './methods.js';

/** docs/development.md draws the ways between these. */
type State =
  /** The headers can still change. */
  | 'open'
  /** A write or an end is running the `writeHead` hooks above us. */
  | 'implying'
  /** Node answers every call. */
  | 'passing'
  /** The body is ours. If `end` comes in the tick of the first write, it is whole. */
  | 'gathering'
  | 'streaming'
  /** The handler has ended, and Node has not. */
  | 'ending'
  /** Node has the end, but got it later than the handler gave it. */
  | 'ended'
  /** An error response has taken the place of the handler's. */
  | 'failed';

/** Owns a response from its head until Node has all of it, and carries its body through the filter. */
export class ResponseWriter implements Layer {
  state: State = 'open';
  isInTickOfEnd = false;
  readonly res: Response;
  readonly downstream: Downstream;
  readonly backlog = new Backlog();
  /** Aborts when we stop owning the response, for whatever reason. */
  private readonly signal = new Signal();
  private body = new Body();
  private wantsFlush = false;
  private whole: WholeRewriter | undefined;
  private pump: Pump | undefined;
  private failure: Error | undefined;

  constructor(
    readonly exchange: NodeExchange,
    readonly filter: ResponseFilter,
  ) {
    this.res = exchange.res;
    this.downstream = new Downstream(exchange, this);
  }

  get takesCalls(): boolean {
    return this.state === 'gathering' || this.state === 'streaming' || this.state === 'failed';
  }

  get holdsHead(): boolean {
    return this.downstream.head !== undefined;
  }

  get holdsEnd(): boolean {
    // Without a socket, an adapter would take the body as it stands. A closed HTTP/2 response ignores our end.
    return this.state === 'ending'
      ? hasRealSocket(this.exchange.req)
      : this.state === 'ended' && isGone(this.res);
  }

  get owed(): Backlog | undefined {
    return this.signal.aborted ? undefined : this.backlog;
  }

  writeHead(reason: unknown): void {
    this.offer(undefined, true);
    if (this.state === 'passing') this.downstream.passHead(this.res.statusCode, reason);
    else {
      this.hold();
      if (this.downstream.isHeadAwaited) nextTick(() => this.stopWaitingForBody());
    }
  }

  /** Does what Node does before the first write, but stops the head here. */
  implyHead(size: number | undefined): void {
    this.state = 'implying';
    try {
      this.res.writeHead(this.res.statusCode);
    } finally {
      this.state = 'open';
    }
    this.offer(size, false);
  }

  write(chunk: Chunk, encoding: BufferEncoding | undefined, callback: Callback | undefined): boolean {
    const { res, backlog, body } = this;
    backlog.addWrite(this.accept(chunk, encoding, false), callback);
    if (this.failure) {
      backlog.fail(this.failure);
      return false;
    }
    if (!body.hasWrites) nextTick(() => this.state === 'gathering' && this.begin());
    body.hasWrites = true;
    this.hold();
    // Node drops the body of a HEAD response, so no drain would follow.
    const isFull = backlog.fills(res.writableHighWaterMark) && this.exchange.method !== 'HEAD';
    backlog.needsDrain ||= isFull;
    return !isFull;
  }

  end(chunk: Chunk | undefined, encoding: BufferEncoding | undefined, callback: Callback | undefined): void {
    const { backlog } = this;
    backlog.addWrite(this.accept(chunk ?? EMPTY_BUFFER, encoding, true), undefined);
    backlog.addEnd(callback);
    backlog.needsDrain = false;
    if (this.failure) {
      backlog.fail(this.failure);
      return;
    }
    this.state = 'ending';
    // As in Node. Output that waits behind a cork would never drain.
    if (this.res.writableCorked) this.downstream.uncork();
    if (!this.pump) this.begin();
    else if (!this.failIfShort()) this.pump.end();
    if (this.signal.aborted) return;
    this.hold();
    this.isInTickOfEnd = true;
    nextTick(() => {
      this.isInTickOfEnd = false;
    });
  }

  flushHeaders(): void {
    if (this.state === 'gathering') this.begin();
    // After `end`, the head waits for the length of the body.
    if (this.state === 'streaming') this.guard(() => this.downstream.flushHeaders());
    else if (this.state !== 'ending' && this.state !== 'failed') this.downstream.flushHeaders();
  }

  flush(): void {
    if (this.state === 'streaming') this.pump?.flush();
    else if (this.state === 'gathering') this.wantsFlush = true;
    else if (this.state !== 'ending') this.downstream.below.flush?.call(this.res);
  }

  /** Gives up on the response: an error status if no header has gone out, else a cut connection. */
  private fail(cause: unknown): void {
    const error = asError(cause);
    const hasEnded = this.state === 'ending';
    process.emitWarning(`mod-deflate: a response was lost: ${error.message}`, { code: 'MOD_DEFLATE_FAILED' });
    const status = this.filter.failed(error);
    this.stop('failed');
    this.failure = error;
    this.backlog.fail(error);
    if (this.downstream.answerWithError(status)) return;
    cutConnection(this.res, error);
    this.abandon(hasEnded);
  }

  private offer(size: number | undefined, isExplicit: boolean): void {
    this.state = 'passing';
    try {
      if (!this.filter.claims(size) || isGone(this.res)) return;
      this.state = 'gathering';
      this.body = new Body(declaredLength(this.exchange));
      this.downstream.holdHead(isExplicit);
    } catch (error) {
      this.downstream.holdHead(isExplicit);
      this.fail(error);
    }
  }

  /** Takes a chunk into the body, and returns its length. */
  private accept(chunk: Chunk, encoding: BufferEncoding | undefined, isLast: boolean): number {
    const { res, body } = this;
    const isString = typeof chunk === 'string';
    let bytes: Buffer;
    try {
      bytes = toBytes(chunk, encoding);
      const isStrict = !isHttp2(res) && res.strictContentLength && this.exchange.method !== 'HEAD';
      if (isStrict) body.checkStrictly(bytes.length, isLast);
    } catch (error) {
      // The call has still fixed the head. An error handler must see that, and not write its page into it.
      this.hold();
      throw error;
    }
    if (this.state === 'gathering' && !body.hasWrites) {
      this.downstream.keepHeadBytes(
        isString && (encoding ?? 'utf8') === 'utf8',
        isLast,
        body.declared !== undefined,
      );
    }
    body.length += bytes.length;
    if (this.failure) return 0;
    if (this.pump) this.pump.write(bytes);
    // Bare Node would write it at `uncork`, after which the handler may reuse its buffer.
    else if (!isString && !isLast && this.downstream.isCorked) body.keep(snapshot(bytes), false);
    else body.keep(bytes, isString);
    return bytes.length;
  }

  /** Called whenever the handler's call returns with something still in our hands. */
  private hold(): void {
    if (this.signal.aborted || this.downstream.isMasked) return;
    this.downstream.maskState();
    beforeClose(this.exchange.req, this.res, (isAbrupt) => this.flushBeforeClose(isAbrupt), this.signal);
  }

  private stopWaitingForBody(): void {
    if (this.state === 'gathering') this.begin();
    if (this.state === 'streaming') this.guard(() => this.downstream.sendHead());
  }

  private begin(): void {
    const { body } = this;
    const hasEnded = this.state === 'ending';
    this.guard(() => {
      const isWhole = hasEnded && (body.length > 0 || this.exchange.method !== 'HEAD');
      const rewriter = this.downstream.withRealState(() =>
        this.filter.begin(isWhole ? body.length : undefined),
      );
      if (!rewriter) return this.replay('passing');
      if (hasEnded && this.failIfShort()) return;
      const isQueued = !this.res.socket && hasRealSocket(this.exchange.req);
      if (hasEnded && rewriter.whole && body.isJoinable(isQueued)) this.rewriteWhole(rewriter.whole);
      else this.rewriteStream(rewriter);
    });
  }

  private rewriteWhole(whole: WholeRewriter): void {
    const send = (output: Buffer, state: State): void => {
      this.downstream.declareLength(output.length);
      this.backlog.settleWrites();
      this.finish(output, state);
      whole.sent(output);
    };
    const output = whole.now(this.body.joined(), hasRealSocket(this.exchange.req));
    if (output) {
      send(output, 'passing');
      return;
    }

    const kept = this.body.snapshot();
    this.whole = whole;
    whole.later(kept, this.signal).then(
      (result) =>
        this.signal.aborted ||
        this.guard(() => {
          send(result, 'ended');
          giveBack(kept);
        }),
      (error) => this.signal.aborted || this.fail(error),
    );
  }

  private rewriteStream(rewriter: Rewriter): void {
    const { res, downstream, signal } = this;
    this.hold();
    allowSeveralWrites(res);
    const gate = new DrainGate(res, downstream, this.backlog, signal);
    const stream = rewriter.stream(gate.sink, signal);
    const producer: Producer = {
      caughtUp: () => gate.caughtUp(),
      finished: () => this.guard(() => this.finish(undefined, 'ended')),
      fail: (error) => this.fail(error),
    };
    this.pump = new Pump(stream, producer, signal);

    for (const chunk of this.body.take()) this.pump.write(chunk);
    if (this.state === 'ending') this.pump.end();
    else {
      this.state = 'streaming';
      this.pump.write(EMPTY_BUFFER);
      if (this.wantsFlush) this.pump.flush();
    }
    if (!stream.delaysHead && this.body.hasWrites) downstream.sendHeadAsWriteDoes();
  }

  /** Sends the body as the handler gave it. */
  private replay(ended: State): void {
    const { downstream, body } = this;
    const chunks = body.take();
    const hasEnded = this.state === 'ending';
    this.stop('passing');
    if (body.hasWrites) {
      for (const chunk of chunks.slice(0, -1)) downstream.write(chunk);
      downstream.write(chunks.at(-1) ?? EMPTY_BUFFER, this.backlog.takeWrites());
    }
    if (hasEnded) this.finish(body.hasWrites ? undefined : chunks[0], ended);
    else this.stepAside();
  }

  /** The connection is about to close, or has. False asks for more time. */
  private flushBeforeClose(isAbrupt: boolean): boolean {
    const { res, downstream, pump } = this;
    const hasEnded = this.state === 'ending';
    // Inflating cannot be cut short. Bare Node too would lose what a stalled socket has not taken.
    const isStalled = isGone(res) || (isAbrupt && downstream.withRealState(() => res.writableLength) > 0);
    if (pump?.canWriteStored === false && hasEnded && !isStalled) return false;
    this.backlog.rescueEnd(res);
    const isComplete = hasEnded || this.body.length === this.body.declared;
    // A client that has closed its side may still be reading, but has no use for part of a body.
    if (isGone(res) || (!isComplete && !isHttp2(res) && res.socket?.readableEnded)) {
      this.stop('passing');
      this.backlog.settleWrites(
        codedError('ERR_STREAM_DESTROYED', 'Cannot call write after a stream was destroyed'),
      );
      this.abandon(hasEnded);
      return true;
    }
    this.guard(() => {
      if (pump) this.writeStored(pump, isComplete);
      else {
        downstream.withRealState(() => this.whole?.undo());
        this.replay('ended');
      }
      downstream.uncork();
    });
    return true;
  }

  private writeStored(pump: Pump, isComplete: boolean): void {
    // A socket that is destroyed next takes only one more write.
    this.res.cork?.();
    pump.writeStored(isComplete);
    const callback = this.backlog.takeWrites();
    if (callback) this.downstream.write(EMPTY_BUFFER, callback);
    this.downstream.uncork();
    if (isComplete && pump.canWriteStored) this.finish(undefined, 'ended');
    else this.stepAside();
  }

  /** An end that cannot be honoured is not passed on, since it would make part of a body look whole. */
  private stepAside(): void {
    this.stop(this.state === 'ending' ? 'ended' : 'passing');
    this.downstream.sendHead();
  }

  /** Passes on the head and the end of a response that has closed, so that middleware below can clean up. */
  private abandon(hasEnded: boolean): void {
    this.state = hasEnded ? 'ended' : 'passing';
    try {
      this.downstream.sendHead();
      if (hasEnded) this.downstream.end(undefined, this.backlog.takeEnd());
    } catch {
      // Middleware below failed on a response that nobody is waiting for.
    }
  }

  private finish(output: Buffer | undefined, state: State): void {
    this.stop(state);
    if (state === 'ended') this.backlog.rescueEnd(this.res);
    this.downstream.end(output, this.backlog.takeEnd());
  }

  private stop(state: State): void {
    this.state = state;
    this.body.take();
    this.whole = undefined;
    this.signal.abort();
  }

  private failIfShort(): boolean {
    const { shortfall } = this.body;
    if (shortfall) this.fail(shortfall);
    return shortfall !== undefined;
  }

  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }
}
