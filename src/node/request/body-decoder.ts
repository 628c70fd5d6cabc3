// Wraps the body of a request. Node goes on pushing to `req`, and the application goes on reading from it, but a
// decoder sits between the two.
import { Readable } from 'node:stream';
import type { Sink } from '../../body/filter.js';
import { OutputGate } from '../../body/output-gate.js';
import { join, toBytes } from '../../util/bytes.js';
import { asError, codedError } from '../../util/errors.js';
import { replaceMethods } from '../../util/methods.js';
import { Signal } from '../../util/signal.js';
import { nextTick } from '../../util/timers.js';
import { guardClose } from '../close-guard.js';
import {
  destroyRequestOnly,
  hasArrived,
  hasRealSocket,
  lingerOnClose,
  markAsBeingRead,
  takeBuffered,
} from '../internals.js';
import { isHttp2Request } from '../protocol.js';
import type { Request, Response } from '../types.js';
import { DeferredAbort } from './deferred-abort.js';

/** Calls never overlap. */
interface Decoding {
  write(chunk: Buffer): Promise<void>;
  end(): Promise<void>;
}

/** For a request of which nothing has been read. */
export function mayHaveBody(req: Request): boolean {
  if (hasArrived(req)) return req.readableLength > 0;
  const length = req.headers['content-length'];
  if (length !== undefined) return Number(length) > 0;
  if (isHttp2Request(req)) return !req.stream.endAfterHeaders;
  // Only a socket needs framing. light-my-request, which is Fastify's `inject()`, takes a stream with neither header.
  return req.headers['transfer-encoding'] !== undefined || (req instanceof Readable && !hasRealSocket(req));
}

/** Makes `req` yield the decoded body. Nothing is decoded before the first read. */
export class RequestBodyDecoder {
  private readonly signal = new Signal();
  private readonly stream: Decoding;
  private readonly lower: Pick<Readable, 'push' | '_read' | '_destroy'>;
  private readonly deferredAbort: DeferredAbort;
  /** Listeners that were added before ours belong to loggers and the like, and not to the reader. */
  private readonly earlierErrorListeners: unknown[];
  private waiting: Buffer[] = [];
  private waitingLength = 0;
  private hasAllInput: boolean;
  private hadReader = false;
  /** `unwanted` means that the reader has given up, or that the response finished before anything had read the body. */
  private state: 'idle' | 'running' | 'unwanted' | 'failed' | 'closed' = 'idle';
  private onInput: (() => void) | undefined;
  private onArrival: (() => void) | undefined;
  private onDemand: (() => void) | undefined;
  /** Set by `decodeAll`. */
  private ahead: { readonly chunks: Buffer[]; onDone(): void } | undefined;

  /** `onUnhandledError` gets a failure that has no `error` listener to go to. */
  constructor(
    private readonly req: Request,
    private readonly res: Response,
    open: (sink: Sink, signal: Signal) => Decoding,
    private readonly onUnhandledError: (error: Error) => void,
  ) {
    const gate = new OutputGate(
      (bytes) => this.deliver(bytes),
      this.signal,
      (error) => this.fail(asError(error)),
    );
    this.stream = open(gate.sink, this.signal);
    this.hasAllInput = hasArrived(req);
    this.earlierErrorListeners = req.listeners('error');
    this.deferredAbort = new DeferredAbort(req, () => this.isDecodingRest);
    if (req.readableLength > 0) this.keep(takeBuffered(req));

    this.lower = { push: req.push, _read: req._read, _destroy: req._destroy };
    replaceMethods(req, {
      push: (chunk: Uint8Array | string | null | undefined, encoding) =>
        this.receive(chunk === null ? null : toBytes(chunk ?? '', encoding)),
      _read: () => this.demand(),
      _destroy: (error, callback) => {
        // Node's `_destroy` would destroy the socket too, and the client would get a reset in place of a status.
        if (this.state === 'failed') return callback(error);
        this.stop('closed');
        this.lower._destroy.call(req, error, callback);
      },
    });
    res.prependListener('finish', () => {
      if (this.state !== 'idle' || req.readableFlowing) return;
      this.discard('unwanted');
      // Node resumes an unread request so that it ends and closes, but takes our reads for a reader's.
      req.resume();
    });
    // A reader from before we were mounted may be waiting on a `_read` that has already been called.
    if (req.readableFlowing || req.listenerCount('readable') > 0) this.demand();
  }

  /**
   * Decodes all of the body without waiting for a reader, and then calls `callback`. The caller's limits must bound that
   * memory. The request gets the bytes only afterwards, or an earlier listener, such as a logger's, would take them.
   */
  decodeAll(callback: (error?: Error) => void): void {
    const { req, res } = this;
    req.on('error', callback);
    const onDone = (): void => {
      req.removeListener('error', callback);
      // Node resumes an unread request so that it ends and closes, but takes our reads for a reader's.
      res.prependListener('finish', () => req.readableFlowing === null && req.resume());
      callback();
    };
    this.ahead = { chunks: [], onDone };
    this.demand();
  }

  private keep(chunk: Buffer): void {
    this.waiting.push(chunk);
    this.waitingLength += chunk.length;
  }

  private receive(chunk: Buffer | null): boolean {
    const { req } = this;
    if (chunk) {
      if (this.isLive) this.keep(chunk);
    } else if (!this.hasAllInput) {
      this.hasAllInput = true;
      this.onArrival?.();
      if (this.state === 'unwanted') this.lower.push.call(req, null);
      // HTTP/2 ends the body of a reset stream as if it were complete (`onStreamCloseRequest` in
      // lib/internal/http2/compat.js).
      else if (isHttp2Request(req) && (req.aborted || !req.stream.readableEnded)) this.abort();
    }
    this.onInput?.();
    return this.waitingLength < req.readableHighWaterMark;
  }

  /** The client has sent all of the body, and only our decoding keeps it from the reader. */
  private get isDecodingRest(): boolean {
    return this.hasAllInput && this.state === 'running' && !this.req.destroyed;
  }

  /**
   * A client may close its sending side right after its upload, and Node then ends the socket. On bare Node the handler
   * has answered by then, but we may still be decoding. So `socket.end()` is postponed, unless the reader has stalled.
   */
  private postponeSocketEnd(): void {
    const { req, res } = this;
    if (isHttp2Request(req) || res.writableEnded) return;
    const done = new Signal();
    this.signal.onAbort(() => done.abort());
    res.prependListener('prefinish', () => done.abort());
    const needsTime = (isAbrupt: boolean): boolean =>
      !isAbrupt && req.socket?.readableEnded && this.isDecodingRest && !this.deferredAbort.isReaderBehind;
    guardClose(req, res, { isWriting: false, needsTime, onClosing() {} }, done);
  }

  private get isLive(): boolean {
    return this.state === 'idle' || this.state === 'running';
  }

  private demand(): void {
    this.deferredAbort.setReaderBehind(false);
    this.onDemand?.();
    // light-my-request calls `_read` to say that its source has more, and pushes only when it is asked again.
    this.onInput?.();
    if (this.state !== 'idle') return;
    this.state = 'running';
    markAsBeingRead(this.req);
    this.postponeSocketEnd();
    this.run().catch((error) => this.fail(asError(error)));
  }

  private async run(): Promise<void> {
    while (this.isLive) {
      const { waiting } = this;
      this.waiting = [];
      this.waitingLength = 0;
      this.askForMore();
      if (waiting.length > 0) await this.stream.write(join(waiting));
      // An adapter for Lambda pushes its body synchronously, from within `askForMore`.
      else if (this.waiting.length > 0) continue;
      else if (this.hasAllInput) {
        await this.stream.end();
        return this.deliver(null);
      } else {
        await new Promise<void>((resolve) => {
          this.onInput = resolve;
        });
      }
    }
  }

  private askForMore(): void {
    if (!this.hasAllInput) this.lower._read.call(this.req, this.req.readableHighWaterMark);
  }

  /** Pushes in a tick of its own, so that an exception in a `data` listener is not taken for a decoding error. */
  private deliver(bytes: Buffer | null): Promise<void> | undefined {
    const { ahead } = this;
    if (ahead && bytes) return void ahead.chunks.push(bytes);
    return new Promise((resolve) => {
      nextTick(() => {
        this.onDemand = resolve;
        if (this.isLive && this.hasReaderGivenUp()) this.discard('unwanted');
        this.deferredAbort.setReaderBehind(true);
        if (this.isLive) ahead?.onDone();
        if (!this.isLive) return;
        for (const chunk of ahead?.chunks.splice(0) ?? []) this.lower.push.call(this.req, chunk);
        const hasRoom = this.lower.push.call(this.req, bytes);
        if (hasRoom && bytes) this.demand();
      });
    });
  }

  /**
   * A body parser that refuses a body removes its listeners and resumes the request, to wait for its end. A request
   * that was only ever resumed is still decoded, since its handler may want the errors or the counts.
   */
  private hasReaderGivenUp(): boolean {
    const { req } = this;
    const hasReader = req.listenerCount('data') + req.listenerCount('readable') > 0;
    this.hadReader ||= hasReader;
    return this.hadReader && !hasReader && req.readableFlowing === true;
  }

  private stop(state: 'unwanted' | 'failed' | 'closed'): void {
    this.state = state;
    this.waiting = [];
    this.waitingLength = 0;
    this.signal.abort();
  }

  /** Reads the rest of the upload and drops it. Many clients look at no response until they have sent it all. */
  private discard(state: 'unwanted' | 'failed'): void {
    const { req } = this;
    this.stop(state);
    if (this.hasAllInput && state === 'unwanted') this.lower.push.call(req, null);
    if (isHttp2Request(req)) req.on('pause', () => req.stream.resume());
    this.askForMore();
  }

  private abort(): void {
    this.req.on('error', () => {});
    this.req.destroy(codedError('ECONNRESET', 'aborted'));
  }

  private fail(error: Error): void {
    const { req, res } = this;
    if (!this.isLive) return;
    this.discard('failed');
    this.onArrival = lingerOnClose(req);
    // Body parsers and final handlers wait for a request to be complete before they answer.
    if (!isHttp2Request(req)) req.complete = true;
    // A proxy answers once for the request's error, and again when it has aborted its upstream. That second write must
    // not throw.
    res.on('error', () => {});
    const isHandled = req
      .listeners('error')
      .some((listener) => !this.earlierErrorListeners.includes(listener));
    req.on('error', () => {
      if (!isHandled) this.onUnhandledError(error);
    });
    // http-proxy 1.18 aborts its upstream request only on this event (passes/web-incoming.js). If it came any earlier,
    // hapi 21 would take it for a disconnect and not answer.
    res.once('close', () => req.emit('aborted'));
    destroyRequestOnly(req, error);
  }
}
