// The state machine of one response. docs/development.md has a table of the states.

import { Batcher } from '../../body/batcher.js';
import type { BodyTransform, ResponseFilter, WaitingBody, WholeBodyTransform } from '../../body/filter.js';
import { isByteField } from '../../http/content.js';
import { declaredLength } from '../../http/headers.js';
import { EMPTY_BUFFER, toBytes } from '../../util/bytes.js';
import { asError, warnOfLostResponse } from '../../util/errors.js';
import { Signal } from '../../util/signal.js';
import { snapshot } from '../../util/snapshot.js';
import { nextTick } from '../../util/timers.js';
import { guardClose, type PendingWork } from '../close-guard.js';
import type { NodeExchange } from '../exchange.js';
import {
  allowSeveralWrites,
  cutIfDestroyedInQueue,
  hasRealSocket,
  isClosed,
  isQueued,
  removeTrailers,
} from '../internals.js';
import { cutConnection, isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { Downstream } from './downstream.js';
import { DrainRelay, keepDrainListeners } from './drain.js';
import { assertMayWriteToHead, closedError } from './errors.js';
import type { MaskedWriter } from './masked-state.js';
import type { Callback, Chunk } from './methods.js';
import { inCurrentContext, PendingBody } from './pending-body.js';

/**
 * A response never returns to an earlier state. Transformed bytes go out only in the last two, so once our
 * Content-Encoding is on the wire, `Passthrough` cannot be reached and plain bytes cannot follow.
 */
export enum State {
  /** The headers can still change. */
  Open,
  /** The filter wants the body. The head and all chunks are held, and the body can still go out unchanged. */
  Buffering,
  /** The body goes out unchanged, and Node answers every call. */
  Passthrough,
  /** Chunks go through the batcher, and its output goes to the socket. */
  Streaming,
  /** The body has been sent, or the response has failed or closed. No more chunks are accepted. */
  Done,
}

/** How far the end of a response has come. Like `State`, it never goes back, and may skip steps. */
export enum End {
  NotCalled,
  /** The handler has called `end`, and we hold it. */
  Held,
  /** We have called `end` below us. Middleware there may still postpone it; see postponed-end.ts. */
  Passed,
  /** The connection had closed when we passed it on, so the body is incomplete. */
  Cut,
}

/** Takes the handler's calls from the head to the end of a response, and runs its body through a filter. */
export class ResponseWriter implements MaskedWriter, PendingWork {
  readonly res: Response;
  readonly downstream: Downstream;
  readonly body = new PendingBody();
  /** True while a first `write` or `end` runs the `writeHead` hooks of middleware mounted after us. */
  isWritingImplicitHead = false;
  /** True from the handler's `end` until its tick is over. After that, the response could have closed on bare Node. */
  isInTickOfEnd = false;
  failure: Error | undefined;
  private current = State.Open;
  private currentEnd = End.NotCalled;
  /** Aborts on success, failure and close alike. That frees the encoder, the timers and the queued jobs. */
  private readonly signal = new Signal();
  private wantsFlush = false;
  /** Set while a whole body waits for its output. */
  private whole: WholeBodyTransform | undefined;
  private batcher: Batcher | undefined;
  private readonly releaseDrainListeners: (() => void) | undefined;

  constructor(
    readonly exchange: NodeExchange,
    readonly filter: ResponseFilter,
  ) {
    this.res = exchange.res;
    this.downstream = new Downstream(exchange, this);
    this.releaseDrainListeners = keepDrainListeners(this.res);
  }

  get state(): State {
    return this.current;
  }

  get endState(): End {
    return this.currentEnd;
  }

  /** A first chunk normally ends `Open`. It does not if the head went out before we were mounted, so that counts too. */
  get passesThrough(): boolean {
    return this.current === State.Open || this.current === State.Passthrough;
  }

  get hasEnded(): boolean {
    return this.currentEnd !== End.NotCalled;
  }

  /**
   * Whether a call comes after the handler's `end`, and is for us and not for Node to refuse. After a failure it is not
   * refused in that way, and gets the error of the failure.
   */
  get isAfterEnd(): boolean {
    return !this.passesThrough && this.hasEnded && !this.failure;
  }

  get holdsHead(): boolean {
    return this.downstream.head !== undefined;
  }

  get appearsEnded(): boolean {
    if (this.currentEnd === End.NotCalled) return false;
    // Once we have passed the end on, Node knows of it, except that a closed HTTP/2 response ignores the call.
    if (this.currentEnd >= End.Passed) return isClosed(this.res);
    // An adapter for Lambda takes the body as soon as `writableEnded` is true, so there it stays false until then.
    return hasRealSocket(this.exchange.req);
  }

  get heldBody(): PendingBody | undefined {
    return this.signal.aborted ? undefined : this.body;
  }

  get isWriting(): boolean {
    return this.downstream.isInCall;
  }

  writeHead(reason: unknown): void {
    this.askFilter(undefined, true);
    if (this.passesThrough) this.downstream.passHead(this.res.statusCode, reason);
    else if (this.downstream.isHeadAwaited) {
      this.maskAndGuard();
      nextTick(() => this.sendHeadEarly(() => this.downstream.sendHead()));
    }
    // Bare HTTP/1 holds a head until the first chunk too, so a close before then has nothing to send.
    else if (this.holdsHead && !this.downstream.maskHead()) this.maskAndGuard();
  }

  /** Call before a chunk. No guard tells us of a close while we hold only a head. */
  passHeadIfClosed(): void {
    if (this.downstream.hasOnlyMaskedHead && this.isAwaitingBody && isClosed(this.res))
      this.failOnError(() => this.sendUnchanged(State.Passthrough));
  }

  /** Calls `res.writeHead` as Node does before the first write, but keeps the head from going further down. */
  writeImplicitHead(size: number | undefined): void {
    this.isWritingImplicitHead = true;
    try {
      this.res.writeHead(this.res.statusCode);
    } finally {
      this.isWritingImplicitHead = false;
    }
    this.askFilter(size, false);
  }

  write(chunk: Chunk, encoding: BufferEncoding | undefined, callback: Callback | undefined): boolean {
    const { res, body } = this;
    if (this.current === State.Done) {
      if (callback) nextTick(callback, this.failure ?? closedError(res));
      return false;
    }
    this.accept(chunk, encoding, false);
    body.addWriteCallback(callback);
    // If `end` comes within this tick, the body is whole. Otherwise it becomes a stream.
    if (!body.hasWrites) nextTick(() => this.isAwaitingBody && this.startBody());
    body.hasWrites = true;
    this.maskAndGuard();
    // Node drops the body of a HEAD response, so no drain would follow.
    const isFull = body.reaches(res.writableHighWaterMark) && !this.exchange.isHead;
    body.needsDrain ||= isFull;
    return !isFull;
  }

  end(chunk: Chunk | undefined, encoding: BufferEncoding | undefined, callback: Callback | undefined): void {
    const { body, batcher } = this;
    if (this.current !== State.Done) this.accept(chunk ?? EMPTY_BUFFER, encoding, true);
    body.addEndCallback(callback);
    body.needsDrain = false;
    this.advanceEndTo(End.Held);
    if (this.current === State.Done) {
      if (this.failure) body.failCallbacks(this.failure);
      this.endCutResponse();
      return;
    }
    this.isInTickOfEnd = true;
    nextTick(leaveTickOfEnd, this);
    // Node's `end` uncorks too. Output that waits behind a cork would never drain.
    this.downstream.uncork();
    if (batcher) this.failOnError(() => this.endStream(batcher));
    else this.startBody();
    this.maskAndGuard();
  }

  flushHeaders(): void {
    this.passHeadIfClosed();
    this.sendHeadEarly(() => this.downstream.flushHeaders());
    if (this.passesThrough) this.downstream.flushHeaders();
  }

  flush(): void {
    if (this.passesThrough) this.downstream.below.flush?.call(this.res);
    else if (this.current === State.Streaming) this.batcher?.flush();
    else this.wantsFlush = true;
  }

  /**
   * Whether a close must wait until we have sent the body. Only inflating needs that, since a compressed stream can be
   * finished at once in stored blocks. `destroy()` does not wait if the socket has unsent bytes, because bare Node would
   * lose those too.
   */
  needsTime(isAbrupt: boolean): boolean {
    const { res } = this;
    if (this.batcher?.canWriteStored !== false || !this.hasEnded || isClosed(res)) return false;
    return !isAbrupt || this.downstream.withRealState(() => res.writableLength) === 0;
  }

  /**
   * If nothing more can be sent, the body is dropped. Otherwise there is no time to compress, so it goes out
   * unchanged if the head is still held, and as stored blocks if it has become a stream.
   */
  onClosing(canSend: boolean): void {
    const { res, body, batcher } = this;
    // A client that has closed its side may still be reading, but has no use for part of a body.
    const isUnwanted = !this.isComplete && !isHttp2(res) && res.socket?.readableEnded;
    if (!canSend || isUnwanted || isClosed(res)) {
      this.abandon(closedError(res));
      return;
    }
    body.runEndCallbackOnClose(res);
    this.failOnError(() => {
      // A socket that is destroyed next completes only one more write, so the cork makes them all one.
      this.downstream.uncork();
      this.downstream.corkSocket();
      if (batcher) this.writeStored(batcher);
      else {
        this.downstream.withRealState(() => this.whole?.undo());
        this.sendUnchanged(this.hasEnded ? State.Done : State.Passthrough);
      }
      this.downstream.uncork();
    });
  }

  /** A body that has reached its Content-Length is complete for the client, even before `end`. */
  private get isComplete(): boolean {
    return this.hasEnded || this.body.totalLength === this.body.declaredLength;
  }

  private get isAwaitingBody(): boolean {
    return this.current === State.Buffering && !this.hasEnded;
  }

  /** The only place that changes the state. */
  private advanceTo(state: State): void {
    if (state <= this.current) return;
    this.current = state;
    if (state === State.Passthrough) this.releaseDrainListeners?.();
  }

  private advanceEndTo(end: End): void {
    if (end > this.currentEnd) this.currentEnd = end;
  }

  /** Drops all that we hold, and stops all work on it. */
  private stop(state: State.Passthrough | State.Done): void {
    this.advanceTo(state);
    this.body.takeChunks();
    this.whole = undefined;
    this.signal.abort();
  }

  private askFilter(size: number | undefined, isExplicit: boolean): void {
    try {
      if (!this.filter.wantsBody(size) || isClosed(this.res)) {
        this.advanceTo(State.Passthrough);
        return;
      }
      this.advanceTo(State.Buffering);
      this.body.declaredLength = declaredLength(this.exchange);
      this.downstream.holdHead(isExplicit);
      cutIfDestroyedInQueue(this.res, () => this.currentEnd === End.Passed);
    } catch (error) {
      this.downstream.holdHead(isExplicit);
      this.fail(error);
    }
  }

  private accept(chunk: Chunk, encoding: BufferEncoding | undefined, isLast: boolean): void {
    const { res, body, downstream } = this;
    const isString = typeof chunk === 'string';
    let bytes: Buffer;
    try {
      bytes = toBytes(chunk, encoding);
      const isStrict = !isHttp2(res) && res.strictContentLength && !this.exchange.isHead;
      if (this.exchange.isHead && (bytes.length > 0 || !isLast)) assertMayWriteToHead(this.exchange.req);
      if (isStrict) body.assertStrictLength(bytes.length, isLast);
    } catch (error) {
      // On bare Node the head is written before this throws. An error handler must find `headersSent` true, or it
      // would send its error page as the body of this 200.
      this.maskAndGuard();
      throw error;
    }
    if (this.current === State.Buffering && !body.hasWrites) {
      const isUtf8 = isString && (encoding ?? 'utf8') === 'utf8';
      downstream.preserveHeadEncoding(isUtf8, isLast, body.declaredLength !== undefined);
    }
    body.totalLength += bytes.length;
    body.writableLength += bytes.length;
    if (this.batcher) this.batcher.write(bytes);
    // Bare Node would write this chunk at `uncork`, after which the handler may reuse its buffer.
    else if (!isString && !isLast && downstream.isCorked) body.addChunk(snapshot(bytes), false);
    else body.addChunk(bytes, isString);
  }

  /** Call before returning to the handler while we hold a head or a chunk. It then looks sent, and survives a close. */
  private maskAndGuard(): void {
    if (this.signal.aborted || this.downstream.isMasked) return;
    this.downstream.maskState();
    guardClose(this.exchange.req, this.res, this, this.signal);
  }

  /** Makes the body a stream, so that the head can go now. After `end` this does nothing, since the head follows soon. */
  private sendHeadEarly(send: () => void): void {
    if (this.isAwaitingBody) this.startBody();
    if (this.current === State.Streaming && !this.hasEnded) this.failOnError(send);
  }

  /** Picks the body's path: unchanged, transformed as a whole, or transformed as a stream. */
  private startBody(): void {
    const { body } = this;
    this.failOnError(() => {
      const size = this.hasEnded ? body.totalLength : undefined;
      const transform = this.downstream.withRealState(() =>
        this.filter.createTransform(size, body.heldChunks),
      );
      if (!transform) return this.sendUnchanged(State.Passthrough);
      if (this.hasEnded) body.assertNotShort();
      if (this.hasEnded && transform.whole && body.canJoin(isQueued(this.res)))
        this.transformWhole(transform.whole);
      else this.startStream(transform);
    });
  }

  private transformWhole(whole: WholeBodyTransform): void {
    const { body, signal } = this;
    const prepareToWait = (): WaitingBody => ({ body: body.snapshot(), signal });
    const result = whole.transform(body.join(), hasRealSocket(this.exchange.req) ? prepareToWait : undefined);
    if (Buffer.isBuffer(result)) {
      this.sendWhole(result);
      return;
    }
    this.whole = whole;
    result.then(
      (output) => {
        if (signal.aborted) return;
        body.runEndCallbackOnClose(this.res);
        this.failOnError(() => this.sendWhole(output));
      },
      (error) => signal.aborted || this.fail(error),
    );
  }

  private sendWhole(output: Buffer): void {
    this.stop(State.Done);
    removeTrailers(this.res, isByteField);
    if (!this.filter.omitsLength) this.downstream.declareLength(output.length, this.body.hasWrites);
    this.body.acknowledgeWrites();
    this.downstream.writeWhole(output, () => this.endDownstream());
  }

  private startStream(transform: BodyTransform): void {
    const { res, body, downstream, signal } = this;
    this.advanceTo(State.Streaming);
    this.maskAndGuard();
    allowSeveralWrites(res);
    // An `uncork` too many, from before we held anything, would hold our output back.
    if (res.writableCorked < 0) downstream.uncork();
    const drain = new DrainRelay(res, downstream, body, signal);
    const batcher = new Batcher(transform, drain.sink, signal, {
      onDrain: () => drain.acknowledgeWrites(),
      onError: (error) => this.fail(error),
    });
    this.batcher = batcher;

    for (const chunk of body.takeChunks()) batcher.write(chunk);
    if (this.hasEnded) this.endStream(batcher);
    else {
      // This starts the batcher even without a chunk, so that the callback of an empty write runs.
      batcher.write(EMPTY_BUFFER);
      if (this.wantsFlush) batcher.flush();
    }
    if (!batcher.stream.delaysHead && body.hasWrites) downstream.sendHeadAsWriteDoes();
  }

  private endStream(batcher: Batcher): void {
    this.body.assertNotShort();
    // Node runs the listeners of `finish` in the async context of its `end`, which must be that of the handler's call.
    batcher.end(inCurrentContext(() => this.failOnError(() => this.finishStream())));
  }

  private finishStream(): void {
    // The last write may have made middleware below close the connection.
    if (this.signal.aborted) return;
    this.stop(State.Done);
    this.body.runEndCallbackOnClose(this.res);
    removeTrailers(this.res, isByteField);
    this.endDownstream();
  }

  /** Sends the head and the chunks as the handler gave them. */
  private sendUnchanged(state: State.Passthrough | State.Done): void {
    const { downstream, body } = this;
    const chunks = body.takeChunks();
    this.stop(state);
    if (body.hasWrites) {
      for (const chunk of chunks.slice(0, -1)) downstream.write(chunk);
      const hasRoom = downstream.write(chunks.at(-1) ?? EMPTY_BUFFER, body.takeWriteCallback()) !== false;
      // We have answered a write with false. If the code below would not have, it sends no `drain`.
      if (body.needsDrain && hasRoom) nextTick(() => downstream.isConnected && this.res.emit('drain'));
    }
    if (this.hasEnded) this.endDownstream(body.hasWrites ? undefined : chunks[0]);
    else downstream.sendHead();
  }

  private writeStored(batcher: Batcher): void {
    const { body, downstream } = this;
    batcher.writeStored(this.isComplete);
    const callback = body.takeWriteCallback();
    if (callback) downstream.write(EMPTY_BUFFER, callback);
    if (this.isComplete && batcher.canWriteStored) this.finishStream();
    else this.abandon(closedError(this.res));
  }

  private endDownstream(chunk?: Buffer): void {
    this.advanceEndTo(End.Passed);
    this.downstream.end(chunk, this.body.takeEndCallback());
    if (isClosed(this.res)) this.advanceEndTo(End.Cut);
  }

  private failOnError(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Gives up on the response: an error status if no header has gone out, and otherwise a cut connection. */
  private fail(cause: unknown): void {
    const error = asError(cause);
    warnOfLostResponse(error);
    const status = this.filter.onError(error);
    this.failure = error;
    this.stop(State.Done);
    this.body.failCallbacks(error);
    try {
      if (this.holdsHead) {
        this.downstream.writeError(status);
        this.endDownstream();
        return;
      }
    } catch {
      // Middleware below has thrown, which leaves only the cut.
    }
    cutConnection(this.res, error);
    this.endCutResponse();
  }

  /** The connection closes before all output has been sent, so the rest is dropped. */
  private abandon(error: Error): void {
    this.downstream.withRealState(() => this.whole?.undo());
    this.stop(State.Done);
    this.body.acknowledgeWrites(error);
    // This waits a tick, because the close has yet to happen, and we may be inside a call to the middleware below.
    nextTick(() => this.endCutResponse());
    this.body.runEndCallbackOnClose(this.res);
  }

  /**
   * Passes on the head and the end of an incomplete response, so that middleware below can clean up. It first cuts
   * the connection if that is still open, since the end would make part of a body look like all of it.
   */
  private endCutResponse(): void {
    const { res, body, downstream } = this;
    try {
      const isEndHeld = this.currentEnd === End.Held;
      if (isEndHeld && downstream.isConnected) cutConnection(res, closedError(res));
      downstream.sendHead();
      if (!this.hasEnded) return;
      body.runEndCallbackOnClose(res);
      if (isEndHeld) this.endDownstream();
    } catch {
      // Middleware below failed on a response that nobody is waiting for.
    }
  }
}

function leaveTickOfEnd(writer: ResponseWriter): void {
  writer.isInTickOfEnd = false;
}
