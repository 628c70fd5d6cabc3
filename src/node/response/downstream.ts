// The calls from a writer towards the socket. "Below" and "downstream" mean Node's own methods and any middleware that
// was mounted before ours, since a response passes middleware in reverse order.
import { ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { describeErrorText } from '../../http/content.js';
import { EMPTY_BUFFER } from '../../util/bytes.js';
import { setTimeout } from '../../util/timers.js';
import type { NodeExchange } from '../exchange.js';
import {
  derivesStateFromHead,
  fixHeadBytes,
  hasRealSocket,
  hasTrailers,
  isClosed,
  showHeadAsWritten,
  waitsForSocket,
} from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { copyArrayHeaders } from './head.js';
import { MaskedState, type MaskedWriter } from './masked-state.js';
import { type Callback, type Methods, methodsOf } from './methods.js';

const NODE_METHODS = ServerResponse.prototype;

interface HeldHead {
  readonly status: number;
  /** With that header bare Node sends every trailer. We may since have removed it, if it named only digests. */
  readonly hadTrailerHeader: boolean;
  /**
   * If true, we call `writeHead` below us. If false, we only call `write` or `end` and Node writes the head, so that a
   * hook on the first of those calls can still set a header.
   */
  isExplicit: boolean;
}

/** Calls the methods that the response had before ours. It holds the head back until the first of those calls. */
export class Downstream {
  readonly below: Pick<Methods, 'writeHead' | 'write' | 'end' | 'flushHeaders' | 'flush' | 'on'>;
  head: HeldHead | undefined;
  /** True while code below us runs. */
  isInCall = false;
  /** `maskHead` has been called, and `maskState` has not. */
  hasOnlyMaskedHead = false;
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
  get hasForeignWriteHook(): boolean {
    const { write } = this.below;
    return write.writer?.downstream.hasForeignWriteHook ?? write !== Object.getPrototypeOf(this.res).write;
  }

  /** The same for `end`. Such middleware may postpone the end, or ignore a second one. */
  get hasForeignEndHook(): boolean {
    const { end } = this.below;
    return end.writer?.downstream.hasForeignEndHook ?? end !== Object.getPrototypeOf(this.res).end;
  }

  /** True for the inflating writer of a response that is also compressed. */
  get hasOurWriterBelow(): boolean {
    return this.below.write.writer !== undefined;
  }

  /**
   * Whether anyone would notice a `writeHead` that we hold until the first chunk. Bare HTTP/1 holds it too. But HTTP/2
   * sends it at once, and a hook below, such as that of a timeout, may be waiting for it.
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

  holdHead(isExplicit: boolean): void {
    const { res } = this;
    const hadTrailerHeader = this.exchange.header('trailer') !== undefined;
    this.head = { status: res.statusCode, hadTrailerHeader, isExplicit };
    this.reason = isHttp2(res) ? undefined : res.statusMessage;
  }

  /**
   * Makes the response look as if Node had what we hold. A response that is done within one call of the handler's skips
   * this.
   */
  maskState(): void {
    if (this.head && !this.hasOnlyMaskedHead) copyArrayHeaders(this.res);
    this.hasOnlyMaskedHead = false;
    this.masked = MaskedState.join(this.res, this.writer);
  }

  /**
   * Makes a head that we hold look written, at far less cost than `maskState`. Returns false if that cannot be done.
   */
  maskHead(): boolean {
    const { res } = this;
    if (!derivesStateFromHead(res) || MaskedState.isOn(res)) return false;
    copyArrayHeaders(res);
    showHeadAsWritten(res, true);
    this.hasOnlyMaskedHead = true;
    return true;
  }

  /** Runs `call` with the state of the response as code below us should see it. */
  withRealState<T>(call: () => T): T {
    const wasInCall = this.isInCall;
    const unmasksHead = this.hasOnlyMaskedHead && !wasInCall;
    this.isInCall = true;
    if (unmasksHead) showHeadAsWritten(this.res, false);
    try {
      return this.masked ? this.masked.below(this.writer, call) : call();
    } finally {
      this.isInCall = wasInCall;
      if (unmasksHead && this.head) showHeadAsWritten(this.res, true);
    }
  }

  /** Call this with the first chunk, whose type decides how bare Node encodes the head. */
  preserveHeadEncoding(isText: boolean, isLast: boolean, hasLength: boolean): void {
    const { res, head } = this;
    const isLengthImplied = isLast && !head?.isExplicit;
    const isSentAsUtf8 = isText && (isLengthImplied || hasLength);
    if (!head || !this.withRealState(() => fixHeadBytes(res, isSentAsUtf8, isLengthImplied))) return;
    head.isExplicit = true;
    this.reason = res.statusMessage;
  }

  /**
   * Gives a whole body its length, unless it needs chunked framing, as trailers do on HTTP/1. Bare Node drops trailers
   * that no header announces if the first call is `end`, since it then sends a length too.
   */
  declareLength(length: number, hasWrites: boolean): void {
    const { res, head } = this;
    const sendsTrailers = hasTrailers(res) && (hasWrites || head?.isExplicit || head?.hadTrailerHeader);
    // If the end is postponed and `writeWhole` cannot cork, only the last chunk keeps the client waiting for it.
    const needsLastChunk = this.hasForeignWriteHook && this.hasForeignEndHook;
    const isChunked = !isHttp2(res) && (res.hasHeader('trailer') || sendsTrailers || needsLastChunk);
    if (!isChunked && !res.hasHeader('transfer-encoding'))
      this.withRealState(() => res.setHeader('Content-Length', length));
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
    if (isHttp2(this.res) && !this.hasForeignWriteHook) this.sendHead();
    else this.write(EMPTY_BUFFER);
  }

  flushHeaders(): void {
    this.sendHead();
    this.withRealState(() => this.pass((methods) => this.below.flushHeaders?.call(methods)));
  }

  /** Other responses may share `bytes`, through the cache or a job. So code that could change them gets a copy. */
  write(bytes: Buffer, callback?: Callback): boolean {
    const { res } = this;
    const { write } = this.below;
    const isKnown =
      write.writer || write === (isHttp2(res) ? Object.getPrototypeOf(res) : NODE_METHODS).write;
    const chunk = isKnown ? bytes : Buffer.from(bytes);
    return this.withHead(() => this.pass((below) => below.write(chunk, undefined, callback)));
  }

  /**
   * Sends a whole body, and then calls `end`. express-session postpones that end until the session is saved, and the
   * client must not have a complete response before then. So a body that its length completes waits behind a cork, which
   * Node's `end` removes.
   */
  writeWhole(bytes: Buffer, end: () => void): void {
    const { res } = this;
    const needsCork =
      this.hasForeignEndHook &&
      !isHttp2(res) &&
      res.hasHeader('content-length') &&
      hasRealSocket(this.exchange.req);
    if (needsCork) this.withRealState(() => res.cork?.());
    this.write(bytes);
    const waits = needsCork ? waitsForSocket(res) : 0;
    end();
    if (needsCork) this.uncorkOnceAwaited(waits);
  }

  /** Middleware that postpones the end may wait for the socket, which our cork would stop for ever. No event tells of that. */
  private uncorkOnceAwaited(earlierWaits: number): void {
    if (this.res.finished || !this.isConnected) return;
    if (waitsForSocket(this.res) > earlierWaits) this.uncork();
    else setTimeout(() => this.uncorkOnceAwaited(earlierWaits), 10);
  }

  /**
   * `chunk` is only ever the handler's own. Hooks on `end` were written beside `compression`, which gives them none of its
   * output, so they may parse a chunk, edit it or turn it into a string.
   */
  end(chunk: Buffer | undefined, callback: Callback | undefined): void {
    this.withHead(() => this.pass((below) => below.end(chunk, undefined, callback)));
  }

  /**
   * Corks the socket, or the stream of HTTP/2. On HTTP/1, `res.cork()` would not do: from Node 22 on it holds chunks
   * back, and `end` may then overtake them.
   */
  corkSocket(): void {
    (isHttp2(this.res) ? this.res.stream : this.ownSocket)?.cork();
  }

  /** Removes all corks, as Node's `end` does. Node adds one itself for the tick of each write. */
  uncork(): void {
    const { res, ownSocket } = this;
    if (!res.writableCorked && !ownSocket?.writableCorked) return;
    this.withRealState(() => {
      // From Node 22 on, each `uncork` too many makes the count negative, which holds chunks back like a cork.
      if (res.writableCorked < 0) for (let corks = res.writableCorked; corks < 1; corks += 1) res.cork();
      for (let corks = res.writableCorked; corks > 0; corks -= 1) res.uncork();
      for (let corks = ownSocket?.writableCorked ?? 0; corks > 0; corks -= 1) ownSocket?.uncork();
    });
  }

  /**
   * Runs `call` with `writeHead`, `write` and `end` as they were before we replaced them. These call one another through
   * `res`, as Node's `end` calls `res.writeHead`. Such a call must not reach us, or the middleware above us, again.
   */
  pass<T>(call: (methods: Methods) => T): T {
    const { below } = this;
    const methods = methodsOf(this.res);
    const { writeHead, write, end } = methods;
    methods.writeHead = below.writeHead;
    methods.write = below.write;
    methods.end = below.end;
    try {
      return call(methods);
    } finally {
      // A hook may remove itself by assigning the method that it saved, as those of tamper and hijackresponse do.
      below.writeHead = methods.writeHead;
      below.write = methods.write;
      below.end = methods.end;
      methods.writeHead = writeHead;
      methods.write = write;
      methods.end = end;
    }
  }

  /** Older wrappers tell the overloads apart by counting arguments, so an absent reason is not passed. */
  passHead(status: number, reason: unknown): void {
    this.pass((below) =>
      typeof reason === 'string' ? below.writeHead(status, reason) : below.writeHead(status),
    );
  }

  /** Replaces the held head with that of an error, and writes its text. */
  writeError(status: number): void {
    const { res, exchange } = this;
    const phrase = STATUS_CODES[status] ?? '';
    this.head = undefined;
    this.withRealState(() => {
      describeErrorText(exchange, phrase);
      this.passHead(status, isHttp2(res) ? undefined : phrase);
    });
    if (!exchange.isHead) this.write(Buffer.from(phrase));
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
    return this.withRealState(() => {
      if (head.isExplicit) this.passHead(head.status, this.reason);
      const result = call();
      if (statusCode !== head.status) res.statusCode = statusCode;
      this.exchange.onHeadPassed();
      return result;
    });
  }
}
