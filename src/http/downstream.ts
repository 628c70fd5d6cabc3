import { STATUS_CODES } from 'node:http';
import { removeByteHeaders } from './headers.js';
import { type Methods, methodsOf } from './methods.js';
import { isHttp2 } from './protocol.js';
import type { Response } from './types.js';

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

/** A response's methods as they were before we wrapped them: Node's own, or earlier middleware's. */
export class Downstream {
  readonly writeHead: Methods['writeHead'];
  readonly write: Methods['write'];
  readonly end: Methods['end'];
  readonly flushHeaders: Methods['flushHeaders'];
  readonly flush: Methods['flush'];

  constructor(private readonly res: Response) {
    const methods = methodsOf(res);
    this.writeHead = methods.writeHead;
    this.write = methods.write;
    this.end = methods.end;
    this.flushHeaders = methods.flushHeaders;
    this.flush = methods.flush;
  }

  /** Middleware that is not ours sits between us and Node. */
  get isWrapped(): boolean {
    return this.write.below?.isWrapped ?? this.write !== Object.getPrototypeOf(this.res).write;
  }

  /** Older wrappers tell the overloads apart by counting arguments, so an absent reason is not passed. */
  sendHead(status: number, reason?: string): void {
    if (reason === undefined) this.writeHead.call(this.res, status);
    else this.writeHead.call(this.res, status, reason);
  }

  writeWithHead(chunk: unknown, encoding?: unknown, callback?: unknown): boolean {
    return this.fromHere(() => this.write.call(this.res, chunk, encoding, callback));
  }

  endBelow(chunk: unknown, encoding?: unknown, callback?: unknown): unknown {
    return this.fromHere(() => this.end.call(this.res, chunk, encoding, callback));
  }

  /**
   * Node's `write` and `end` call `res.writeHead` and, on HTTP/2, `res.write`. The wrappers above have already
   * seen that head and that body, so those calls must start below us.
   */
  private fromHere<T>(call: () => T): T {
    const methods = methodsOf(this.res);
    const { writeHead, write } = methods;
    methods.writeHead = this.writeHead;
    methods.write = this.write;
    try {
      return call();
    } finally {
      methods.writeHead = writeHead;
      methods.write = write;
    }
  }

  /** Answers with an error in place of the handler's response, keeping its cookies, CORS and security headers. */
  sendError(status: number): void {
    const { res } = this;
    const phrase = STATUS_CODES[status] ?? '';
    removeByteHeaders(res);
    for (const name of REPRESENTATION_HEADERS) res.removeHeader(name);
    res.setHeader('Content-Type', 'text/plain; charset=utf-8');
    res.setHeader('Content-Length', phrase.length);
    res.setHeader('Cache-Control', 'no-store');
    this.sendHead(status, isHttp2(res) ? undefined : phrase);
    this.endBelow(Buffer.from(phrase));
  }
}
