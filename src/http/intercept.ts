import { Downstream } from './downstream.js';
import type { ResponseFilter } from './filter.js';
import { absorbHead } from './head.js';
import { declaredLength } from './headers.js';
import { asCallback, asEncoding, methodsOf, prepareForNewMethods } from './methods.js';
import { assertChunk, headersSentError, refuseWriteAfterEnd, toBytes } from './node-errors.js';
import { Outlet } from './outlet.js';
import { isHttp2 } from './protocol.js';
import { Relay } from './relay.js';
import type { Response } from './types.js';

/** Puts `filter` between the handler and the response. The handler sees what it would see of bare Node. */
export function interceptResponse(res: Response, filter: ResponseFilter): void {
  const below = new Downstream(res);
  const front = new Front(res, below, filter);
  prepareForNewMethods(res);
  const methods = methodsOf(res);
  methods.writeHead = (status, reason, headers) => front.writeHead(status, reason, headers);
  methods.write = (chunk, encoding, callback) => front.write(chunk, encoding, callback);
  methods.write.below = below;
  methods.end = (chunk, encoding, callback) => front.end(chunk, encoding, callback);
  methods.flushHeaders = () => front.flushHeaders();
  methods.flush = () => front.flush();
}

/** The handler's side: takes Node's overloads, and sends each call to the relay or straight on. */
class Front {
  /** `implying` lasts while a write or end of the handler's runs the writeHead hooks above us. */
  private head: 'open' | 'implying' | 'written' = 'open';
  /** Present if the filter claimed the response. */
  private relay: Relay | undefined;

  constructor(
    private readonly res: Response,
    private readonly below: Downstream,
    private readonly filter: ResponseFilter,
  ) {}

  writeHead(status: unknown, reason: unknown, headers: unknown): unknown {
    const { res, below } = this;
    if (this.relay?.outlet.holdsHead) throw headersSentError(res, 'write');
    if (this.head === 'written' || res.headersSent || !absorbHead(res, status, reason, headers)) {
      return below.writeHead.call(res, status, reason, headers);
    }
    if (this.head === 'implying') return res;

    this.offer(undefined);
    if (this.relay) this.relay.writeHead();
    else below.sendHead(res.statusCode, typeof reason === 'string' ? reason : undefined);
    return res;
  }

  write(chunk: unknown, encoding: unknown, callback: unknown): boolean {
    const { res, below } = this;
    if (this.isOpen()) {
      assertChunk(res, chunk);
      this.implyHead(undefined);
      if (!this.relay) return below.writeWithHead(chunk, encoding, callback);
    }
    const { relay } = this;
    if (!relay?.isActive()) return below.write.call(res, chunk, encoding, callback);

    assertChunk(res, chunk);
    const done = asCallback(encoding) ?? asCallback(callback);
    if (!relay.hasEnded) return committing(relay, () => relay.write(toBytes(chunk, encoding), done));
    refuseWriteAfterEnd(res, done);
    return false;
  }

  end(chunk: unknown, encoding: unknown, callback: unknown): unknown {
    const { res, below } = this;
    const body = bodyOf(res, chunk);
    if (this.isOpen()) this.implyHead(this.sizeOf(body, encoding));
    const { relay } = this;
    if (!relay?.isActive()) return below.endBelow(chunk, encoding, callback);

    const done = asCallback(chunk) ?? asCallback(encoding) ?? asCallback(callback);
    if (body !== undefined) assertChunk(res, body);
    if (!relay.hasEnded) {
      committing(relay, () => relay.end(body === undefined ? undefined : toBytes(body, encoding), done));
    } else if (isHttp2(res)) process.nextTick(() => done?.());
    else if (body === undefined) relay.endAgain(done);
    else refuseWriteAfterEnd(res, done);
    return res;
  }

  flushHeaders(): void {
    if (this.isOpen()) this.res.writeHead(this.res.statusCode);
    if (this.relay?.isActive()) this.relay.flushHeaders();
    else this.below.flushHeaders.call(this.res);
  }

  flush(): void {
    if (this.relay?.isActive()) this.relay.flush();
    else this.below.flush?.call(this.res);
  }

  private isOpen(): boolean {
    return this.head === 'open' && !this.res.headersSent;
  }

  private sizeOf(body: unknown, encoding: unknown): number | undefined {
    // A handler may leave out the body of a HEAD response, which says nothing about the size of GET's.
    if (body === undefined) return this.res.req.method === 'HEAD' ? undefined : 0;
    assertChunk(this.res, body);
    return typeof body === 'string' ? Buffer.byteLength(body, asEncoding(encoding)) : body.byteLength;
  }

  /** Does what Node does before the first write, but stops the head here. */
  private implyHead(size: number | undefined): void {
    this.head = 'implying';
    try {
      this.res.writeHead(this.res.statusCode);
    } finally {
      this.head = 'open';
    }
    this.offer(size);
  }

  private offer(size: number | undefined): void {
    const { res, below, filter } = this;
    const declared = declaredLength(res);
    this.head = 'written';
    try {
      if (filter.claims(size ?? declared))
        this.relay = new Relay(res, new Outlet(res, below), filter, declared);
    } catch (error) {
      this.relay = new Relay(res, new Outlet(res, below), filter, undefined);
      this.relay.fail(error);
    }
  }
}

/** A call that throws has still fixed the head. An error handler must see that, and not write its page into it. */
function committing<T>(relay: Relay, call: () => T): T {
  try {
    return call();
  } catch (error) {
    relay.outlet.conceal();
    throw error;
  }
}

/** The first argument of `end`, if Node takes it for a chunk. HTTP/1 ignores every falsy one. */
function bodyOf(res: Response, chunk: unknown): unknown {
  if (typeof chunk === 'function' || chunk === null || chunk === '') return undefined;
  return chunk || isHttp2(res) ? chunk : undefined;
}
