import type { DeflateFilter } from '../deflate/filter.js';
import type { FlatNotes } from '../deflate/notes.js';
import type { Exchange, HostQuestion } from '../http/exchange.js';

/** What belongs to a request, and to the copy of it that `next` may receive. */
export interface RequestState {
  flags?: Map<string, string>;
  notes?: FlatNotes;
  /** Present while `next` runs, for a later `deflate()` to override. */
  running?: { readonly exchange: FetchExchange; readonly filter: DeflateFilter };
}

const states = new WeakMap<Request, RequestState>();

export function stateOf(request: Request): RequestState {
  let state = states.get(request);
  if (!state) {
    state = {};
    states.set(request, state);
  }
  return state;
}

/** Edits wait in maps, because the headers of a Request or a Response may be immutable or shared. */
type Edits = Map<string, string | undefined>;

function applyEdits(headers: Headers, edits: Edits | undefined): Headers {
  for (const [name, value] of edits ?? []) {
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
  return headers;
}

export class FetchExchange implements Exchange {
  /** There is nothing below us that could still add a header. */
  readonly isSent = true;
  private requestEdits: Edits | undefined;
  private readonly edits: Edits = new Map();
  private response: Response | undefined;

  constructor(
    private readonly request: Request,
    private readonly state: RequestState,
  ) {}

  get method(): string {
    return this.request.method;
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

  setRequestHeader(name: string, value: string | undefined): void {
    this.requestEdits ??= new Map();
    this.requestEdits.set(name, value);
  }

  /** `request` itself if it can be, since a server may know only its own object. */
  requestForHandler(request: Request): Request {
    const edits = this.requestEdits;
    if (!edits) return request;
    this.requestEdits = undefined;
    const copy = new Request(request, { headers: applyEdits(new Headers(request.headers), edits) });
    states.set(copy, this.state);
    return copy;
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
    return this.state.flags?.get(name);
  }

  /** With no `res.locals`, the names of the option `notes` go on the notes themselves. */
  note(name: string, value: unknown): void {
    if (name === 'deflate') this.state.notes = Object(value);
    else if (this.state.notes) Reflect.set(this.state.notes, name, value);
  }

  ask(question: HostQuestion): unknown {
    return question(this.request, this.response);
  }

  /** `response` itself if it can be, so that the host keeps its fast paths for it. */
  withOwnBody(response: Response): Response {
    try {
      applyEdits(response.headers, this.edits);
      return response;
    } catch {
      return this.withBody(response, response.body);
    }
  }

  withBody({ status, statusText, headers }: Response, body: ReadableStream | Uint8Array | null): Response {
    return new Response(body, { status, statusText, headers: applyEdits(new Headers(headers), this.edits) });
  }
}
