// The calls from a writer towards the socket. "Below" and "downstream" mean Node's own methods and any middleware that
// was mounted before ours, since a response passes middleware in reverse order.
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { isUint8Array } from 'node:util/types';
import { removeByteHeaders } from '../../http/headers.js';
import { EMPTY_BUFFER, toBytes } from '../../util/bytes.js';
import type { NodeExchange } from '../exchange.js';
import { cutIfDestroyedInQueue, fixHeadBytes, isClosed } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { copyArrayHeaders } from './head.js';
import { MaskedState, type MaskedWriter } from './masked-state.js';
import { type Callback, type Methods, methodsOf } from './methods.js';

const REPRESENTATION_HEADERS = [
  'content-encoding',
  'content-disposition',
  'content-language',
  'content-location',
  'etag',
  'last-modified',
  'expires',
  'trailer',
  'transfer-encoding',
];

/** Returns a string, because a slice would keep all of the chunk's memory alive. */
const tailOf = (bytes: Buffer): string => bytes.toString('latin1', Math.max(0, bytes.length - 8));

interface HeldHead {
  readonly status: number;
  /**
   * The head goes down as a `writeHead` call. Otherwise it is implied by `write` or `end`, where middleware can still
   * edit it.
   */
  isExplicit: boolean;
}

/** Calls the methods that the response had before ours. It holds the head back until the first of those calls. */
export class Downstream {
  readonly below: Pick<Methods, 'writeHead' | 'write' | 'end' | 'flushHeaders' | 'flush' | 'on'>;
  head: HeldHead | undefined;
  /** We have called `end`. */
  hasEnded = false;
  private hasEndedIntact = false;
  /** True while code below us runs. */
  isInCall = false;
  /** The end of our output, if the body is one that the handler must not add to: an encoded one, or our error. */
  private outputTail: string | undefined;
  private reason: string | undefined;
  private masked: MaskedState | undefined;
  private readonly res: Response;

  constructor(
    private readonly exchange: NodeExchange,
    private readonly writer: MaskedWriter,
  ) {
    this.res = exchange.res;
    const { writeHead, write, end, flushHeaders, flush, on } = methodsOf(this.res);
    this.below = { writeHead, write, end, flushHeaders, flush, on };
  }

  /** Middleware that is not ours sits between our writes and Node. */
  get hasMiddleware(): boolean {
    const { write } = this.below;
    return write.downstream?.hasMiddleware ?? write !== Object.getPrototypeOf(this.res).write;
  }

  /** True for the inflating writer of a response that is also compressed. */
  get hasOurWriterBelow(): boolean {
    return this.below.write.downstream !== undefined;
  }

  /**
   * Whether a `writeHead` is visible at once: HTTP/2 sends it, and middleware below, such as a timeout, may be waiting
   * for it.
   */
  get isHeadAwaited(): boolean {
    return isHttp2(this.res) || this.below.writeHead !== Object.getPrototypeOf(this.res).writeHead;
  }

  get isMasked(): boolean {
    return this.masked !== undefined;
  }

  get isCorked(): boolean {
    return this.res.writableCorked > 0 || Boolean(this.ownSocket?.writableCorked);
  }

  /** The `socket` of an HTTP/2 response stands for that of the whole session, and throws once that is gone. */
  private get ownSocket(): Socket | undefined {
    return isHttp2(this.res) ? undefined : (this.res.socket ?? undefined);
  }

  /** False once nothing that is written can reach the client. */
  get isConnected(): boolean {
    const { res } = this;
    return !isClosed(res) && this.ownSocket?.writableEnded !== true;
  }

  /**
   * Middleware below, such as express-session, may postpone our `end`. When it goes on, it or Node's HTTP/2 `end`
   * can call the methods of the response again with our output. This tells such a call from a late one of the
   * handler's, whose plain bytes must not follow encoded ones.
   */
  isResending(chunk: unknown): boolean {
    const { outputTail } = this;
    if (!this.hasEnded || this.res.writableEnded) return false;
    if (outputTail === undefined || chunk === '') return true;
    if (!isUint8Array(chunk)) return false;
    const tail = tailOf(toBytes(chunk));
    return tail.endsWith(outputTail) || outputTail.endsWith(tail);
  }

  holdHead(isExplicit: boolean): void {
    const { res } = this;
    this.head = { status: res.statusCode, isExplicit };
    this.reason = isHttp2(res) ? undefined : res.statusMessage;
    cutIfDestroyedInQueue(res, () => this.hasEndedIntact);
  }

  /**
   * Makes the response look as if Node had what we hold. A response that is done within one call of the handler's skips
   * this.
   */
  maskState(): void {
    if (this.head) copyArrayHeaders(this.res);
    this.masked = MaskedState.join(this.res, this.writer);
  }

  /** Runs `call` with the state of the response as code below us should see it. */
  withRealState<T>(call: () => T): T {
    const wasInCall = this.isInCall;
    this.isInCall = true;
    try {
      return this.masked ? this.masked.below(this.writer, call) : call();
    } finally {
      this.isInCall = wasInCall;
    }
  }

  /** Call this with the first chunk, whose type decides how bare Node encodes the head. */
  preserveHeadEncoding(isText: boolean, isLast: boolean, hasLength: boolean): void {
    const { res, head } = this;
    const isLengthImplied = isLast && !head?.isExplicit;
    const leavesWithText = isText && (isLengthImplied || hasLength);
    if (!head || !this.withRealState(() => fixHeadBytes(res, leavesWithText, isLengthImplied))) return;
    head.isExplicit = true;
    this.reason = res.statusMessage;
  }

  /** Gives a whole body its length, unless it needs chunked framing, as trailers do on HTTP/1. */
  declareLength(length: number): void {
    const { res } = this;
    const hasTrailers = !isHttp2(res) && (res.hasHeader('trailer') || this.masked?.hasTrailers);
    if (hasTrailers || res.hasHeader('transfer-encoding')) this.sendHead();
    else this.withRealState(() => res.setHeader('Content-Length', length));
  }

  sendHead(): void {
    if (this.head) this.head.isExplicit = true;
    this.withHead(() => {});
  }

  /**
   * Sends the head as a first `write` would. On HTTP/2 an empty write would delay the next one, so `writeHead` is used
   * there.
   */
  sendHeadAsWriteDoes(): void {
    if (isHttp2(this.res) && !this.hasMiddleware) this.sendHead();
    else this.write(EMPTY_BUFFER);
  }

  flushHeaders(): void {
    this.sendHead();
    this.withRealState(() => this.below.flushHeaders?.call(this.res));
  }

  write(bytes: Buffer, callback?: Callback): boolean {
    if (this.head)
      return this.withHead(() => this.pass(this.below.write, this.track(bytes), undefined, callback));
    return this.withRealState(() => this.below.write.call(this.res, this.track(bytes), undefined, callback));
  }

  end(bytes: Buffer | undefined, callback: Callback | undefined): void {
    this.hasEnded = true;
    this.withHead(() => this.pass(this.below.end, bytes && this.track(bytes), undefined, callback));
    this.hasEndedIntact = !isClosed(this.res);
  }

  /** Node keeps a write back until the tick is over, and a handler may have corked the response too. */
  uncork(): void {
    const { res, ownSocket } = this;
    for (let corks = res.writableCorked; corks > 0; corks -= 1) res.uncork();
    for (let corks = ownSocket?.writableCorked ?? 0; corks > 0; corks -= 1) ownSocket?.uncork();
  }

  /**
   * Calls a method below us. Node's `write` and `end` call `res.writeHead` and, on HTTP/2, `res.write`. We and the
   * middleware above have already seen that head and that body, so for the duration those two methods are the ones
   * below.
   */
  pass<T>(
    method: (a: unknown, b: unknown, c: unknown) => T,
    chunk: unknown,
    encoding: unknown,
    callback: unknown,
  ): T {
    const methods = methodsOf(this.res);
    const { writeHead, write } = methods;
    methods.writeHead = this.below.writeHead;
    methods.write = this.below.write;
    try {
      return method.call(this.res, chunk, encoding, callback);
    } finally {
      methods.writeHead = writeHead;
      methods.write = write;
    }
  }

  /** Older wrappers tell the overloads apart by counting arguments, so an absent reason is not passed. */
  passHead(status: number, reason: unknown): void {
    if (typeof reason === 'string') this.below.writeHead.call(this.res, status, reason);
    else this.below.writeHead.call(this.res, status);
  }

  /**
   * Answers in place of the handler, keeping its cookies, CORS and security headers. Returns false if the head has
   * already gone out, or if middleware below throws.
   */
  answerWithError(status: number): boolean {
    const { res, exchange } = this;
    if (!this.head) return false;
    const phrase = STATUS_CODES[status] ?? '';
    this.head = undefined;
    this.outputTail = '';
    try {
      this.withRealState(() => {
        removeByteHeaders(exchange);
        for (const name of REPRESENTATION_HEADERS) res.removeHeader(name);
        res.setHeader('Content-Type', 'text/plain; charset=utf-8');
        res.setHeader('Content-Length', phrase.length);
        res.setHeader('Cache-Control', 'no-store');
        this.passHead(status, isHttp2(res) ? undefined : phrase);
        this.end(Buffer.from(phrase), undefined);
      });
      return true;
    } catch {
      return false;
    }
  }

  private track(bytes: Buffer): Buffer {
    if (this.outputTail !== undefined && bytes.length > 0) this.outputTail = tailOf(bytes);
    return bytes;
  }

  /**
   * Runs `call`, which sends the held head. As on bare Node, a status that was set after `writeHead` is not sent, but
   * can still be read.
   */
  private withHead<T>(call: () => T): T {
    const { res, head } = this;
    if (!head) return this.withRealState(call);
    const { statusCode } = res;
    this.head = undefined;
    res.statusCode = head.status;
    if (res.getHeader('content-encoding')) this.outputTail = '';
    return this.withRealState(() => {
      if (head.isExplicit) this.passHead(head.status, this.reason);
      const result = call();
      if (statusCode !== head.status) res.statusCode = statusCode;
      return result;
    });
  }
}
