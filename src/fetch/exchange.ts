// Presents a Request and its Response as an `Exchange`.
import type { Exchange, UserFilter } from '../http/exchange.js';
import { IS_DENO } from '../util/runtime.js';
import type { Signal } from '../util/signal.js';
import type { RequestState } from './request-state.js';

/** Edits are collected and applied at the end, because the headers of a Response may be immutable or shared. */
type Edits = Map<string, string | undefined>;

export function edit(headers: Headers, name: string, value: string | undefined): Headers {
  if (value === undefined) headers.delete(name);
  else headers.set(name, value);
  return headers;
}

/** The iterator of @whatwg-node/fetch 0.10 may give several cookies as one value, and they must stay apart. */
export function copyOf(headers: Headers): Headers {
  const copy = new Headers(headers);
  const cookies = headers.getSetCookie?.() ?? [];
  if (cookies.length < 2) return copy;
  copy.delete('set-cookie');
  for (const cookie of cookies) copy.append('set-cookie', cookie);
  return copy;
}

/** Deno 2.9 prints a warning for any use of `request.signal` (denoland/deno#34397). */
export function abortSignalOf(request: Request): AbortSignal | undefined {
  return IS_DENO ? undefined : request.signal;
}

/** `fetch` can return a status text that `new Response` refuses. */
const REASON_PHRASE = /^[\t\x20-\x7e\x80-\xff]*$/;

/**
 * False for what `new Response` cannot copy: `Response.error()`, an upgrade, and a status that only `fetch` can give.
 * After an upgrade on Bun there is no response at all.
 */
export function canBeRebuilt(response: Response | undefined): boolean {
  return response !== undefined && response.status >= 200 && response.status <= 599;
}

export function rebuild(
  response: Response,
  headers: Headers,
  body: ReadableStream | Uint8Array | null,
): Response {
  const statusText = REASON_PHRASE.test(response.statusText) ? response.statusText : '';
  return new Response(body, { status: response.status, statusText, headers });
}

export class FetchExchange implements Exchange {
  /** Set if the body is compressed as a stream, which goes on after the Response has been returned. */
  streamSignal: Signal | undefined;
  private sentByClient: Edits | undefined;
  private readonly edits: Edits = new Map();
  private response: Response | undefined;

  constructor(
    private readonly request: Request,
    private readonly state: RequestState,
  ) {}

  get method(): string {
    return this.request.method;
  }

  get isHead(): boolean {
    return this.request.method === 'HEAD';
  }

  get target(): string {
    return this.request.url;
  }

  get status(): number {
    return this.response?.status ?? 0;
  }

  requestHeader(name: string): string | undefined {
    return this.request.headers.get(name) ?? undefined;
  }

  /** Edits the request itself, since a copy would lose what the host has put on it, such as Bun's `params`. */
  setRequestHeader(name: string, value: string | undefined): void {
    const { request } = this;
    this.sentByClient ??= new Map();
    if (!this.sentByClient.has(name)) this.sentByClient.set(name, this.requestHeader(name));
    try {
      edit(request.headers, name, value);
    } catch {
      const headers = edit(new Headers(request.headers), name, value);
      Object.defineProperty(request, 'headers', { value: headers, configurable: true });
    }
  }

  restoreRequest(): void {
    for (const [name, value] of this.sentByClient ?? []) edit(this.request.headers, name, value);
  }

  receive(response: Response): void {
    this.response = response;
  }

  header(name: string): string | undefined {
    const key = name.toLowerCase();
    return this.edits.has(key) ? this.edits.get(key) : (this.response?.headers.get(key) ?? undefined);
  }

  setHeader(name: string, value: string | undefined): void {
    this.edits.set(name.toLowerCase(), value);
  }

  flag(name: string): string | undefined {
    return this.state.flag(name);
  }

  /** With no `res.locals`, the names of the option `notes` go on the notes themselves. */
  note(name: string, value: unknown): void {
    if (name === 'deflate') this.state.notes = Object(value);
    else if (this.state.notes) Reflect.set(this.state.notes, name, value);
  }

  /** There is nothing below us that could still add a header. */
  afterHead(listener: () => void): void {
    listener();
  }

  callFilter(filter: UserFilter): unknown {
    return filter(this.request, this.response);
  }

  /** Returns `response` itself if possible, so that the host keeps its fast paths for it. */
  withOwnBody(response: Response): Response {
    const { edits } = this;
    if (edits.size === 0) return response;
    try {
      // The same Response may serve other requests too, and Vary is the only edit that is right for all of them.
      if (edits.size === 1 && edits.has('vary')) {
        edit(response.headers, 'vary', edits.get('vary'));
        return response;
      }
    } catch {
      // The headers are immutable, so the response is copied.
    }
    return this.withBody(response, response.body);
  }

  withBody(response: Response, body: ReadableStream | Uint8Array | null): Response {
    const headers = copyOf(response.headers);
    for (const [name, value] of this.edits) edit(headers, name, value);
    return rebuild(response, headers, body);
  }
}
