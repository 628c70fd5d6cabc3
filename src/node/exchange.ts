// Presents Node's request and response as an `Exchange`.
import type { Exchange, UserFilter } from '../http/exchange.js';
import { mediaType } from '../http/headers.js';
import { replaceMethods } from '../util/methods.js';
import { readFlag } from './env/get-env.js';
import { hasRealSocket, isBehindLambdaAdapter, isHeadResponse, rebuildDistinct } from './internals.js';
import { methodsOf } from './response/methods.js';
import type { MountedRequest, Request, Response } from './types.js';

const MIRROR = Symbol('mod-deflate notes mirror');
type NotedResponse = Response & { locals?: Record<string, unknown>; [MIRROR]?: { state: object } };

/** For Koa: copies every note to `holder.state`, even if the application replaces that object. */
export function mirrorNotes(res: NotedResponse, holder: { state: object }): void {
  res[MIRROR] = holder;
}

export function requestHeader(req: Request, name: string): string | undefined {
  const value: unknown = req.headers[name] ?? (name === 'host' ? req.headers[':authority'] : undefined);
  // A name such as "constructor" finds an inherited property and not a header.
  return typeof value === 'string' ? value : Array.isArray(value) ? value.join(', ') : undefined;
}

export function targetOf(req: MountedRequest): string {
  return req.originalUrl ?? req.url ?? '/';
}

/** A header as one string, whether it was set as a string, a number or an array. */
function headerOf(res: Response, name: string): string | undefined {
  const value: unknown = res.getHeader(name);
  if (value === undefined || typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : String(value);
}

export function typeOf(res: Response): string | undefined {
  return mediaType(headerOf(res, 'content-type'));
}

export class NodeExchange implements Exchange {
  readonly isHead: boolean;
  /** Read once, since the handler may rewrite `req.url`, and only some frameworks keep the original. */
  readonly target: string;
  private removed: { name: string; value: string | undefined } | undefined;
  private hasPassedHead = false;
  private headListener: (() => void) | undefined;

  constructor(
    readonly req: Request,
    readonly res: NotedResponse,
  ) {
    this.isHead = isHeadResponse(req, res);
    this.target = targetOf(req);
  }

  get method(): string {
    return this.req.method ?? 'GET';
  }

  get status(): number {
    return this.res.statusCode;
  }

  get isBehindLambdaAdapter(): boolean {
    return isBehindLambdaAdapter(this.req);
  }

  header(name: string): string | undefined {
    return headerOf(this.res, name) ?? this.removedHeader(name);
  }

  setHeader(name: string, value: string | undefined): void {
    if (value === undefined) this.res.removeHeader(name);
    else this.res.setHeader(name, value);
  }

  requestHeader(name: string): string | undefined {
    return requestHeader(this.req, name);
  }

  /** Updates `headers`, `headersDistinct` and `rawHeaders`, since proxies and adapters read the raw ones. */
  setRequestHeader(name: string, value: string | undefined): void {
    const { req } = this;
    if (req.headers[name] === value) return;
    const raw = req.rawHeaders ?? [];
    let spelling = name;
    for (let at = raw.length - 2; at >= 0; at -= 2) {
      if (raw[at]?.toLowerCase() === name) spelling = raw.splice(at, 2)[0] ?? name;
    }
    if (value === undefined) delete req.headers[name];
    else {
      req.headers[name] = value;
      raw.push(spelling, value);
    }
    rebuildDistinct(req, 'headersDistinct', raw);
  }

  flag(name: string): string | undefined {
    return readFlag(this.req, name);
  }

  /** `res.locals` is created if needed, since only Express has it. */
  note(name: string, value: unknown): void {
    const { res } = this;
    res.locals ??= {};
    res.locals[name] = value;
    const mirror = res[MIRROR];
    if (mirror) Reflect.set(mirror.state, name, value);
  }

  afterHead(listener: () => void): void {
    if (!this.hasPassedHead) this.headListener = listener;
    else if (this.res.headersSent) listener();
  }

  /** Call after passing on a head that was held. */
  onHeadPassed(): void {
    const { headListener } = this;
    this.hasPassedHead = true;
    this.headListener = undefined;
    if (headListener) this.afterHead(headListener);
  }

  /**
   * Node's client closes its connection after a HEAD that has neither a length nor a Transfer-Encoding. RFC 9112,
   * section 6.1, allows the latter there.
   */
  declareUnknownLength(): void {
    const { req, res } = this;
    if (req.httpVersion !== '1.1' || !hasRealSocket(req) || res.hasHeader('transfer-encoding')) return;
    res.setHeader('Transfer-Encoding', 'chunked');
    // Middleware below may still set a length, and clients refuse a response that has both.
    const methods = methodsOf(res);
    const { setHeader } = methods;
    replaceMethods(methods, {
      setHeader: (name, value) => {
        if (/^content-length$/i.test(String(name))) res.removeHeader('Transfer-Encoding');
        return setHeader.call(res, name, value);
      },
    });
  }

  callFilter(filter: UserFilter): unknown {
    const { req, res } = this;
    const removedType = this.removedHeader('content-type');
    if (!removedType || res.hasHeader('content-type')) return filter(req, res);
    res.setHeader('Content-Type', removedType);
    try {
      return filter(req, res);
    } finally {
      res.removeHeader('Content-Type');
    }
  }

  /**
   * Frameworks remove the headers of a body as they turn a response into a 304 or a 416, but a filter needs one of them
   * as the 200 had it. `header` then still returns it. `name` is in lower case.
   */
  rememberIfRemoved(name: string): void {
    const { res } = this;
    const { removeHeader } = res;
    const removed: NodeExchange['removed'] = { name, value: undefined };
    this.removed = removed;
    replaceMethods(res, {
      removeHeader: (given: string) => {
        if (String(given).toLowerCase() === name) removed.value = headerOf(res, name) ?? removed.value;
        return removeHeader.call(res, given);
      },
    });
  }

  private removedHeader(name: string): string | undefined {
    const { removed, status } = this;
    return name === removed?.name && (status === 304 || status === 416) ? removed.value : undefined;
  }
}
