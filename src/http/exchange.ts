// The view of a request and its response that the filters work on. Each host implements it.

/** The head of a response: its status and headers. Names are matched in any letter case. */
export interface Head {
  readonly status: number;
  /** Returns the value as one string, even if it was set as a number or an array. */
  header(name: string): string | undefined;
  /** `undefined` removes the header. */
  setHeader(name: string, value: string | undefined): void;
}

/** A request and the head of its response, on any host. */
export interface Exchange extends Head {
  /** As the application sees it, which may have rewritten it. */
  readonly method: string;
  /** The host will send no body, because the client asked with HEAD. */
  readonly isHead: boolean;
  /** The whole URL or path as the client sent it, whatever the mount point. */
  readonly target: string;
  /** Such an adapter takes a body in a coding that it does not know for text, and so damages it. */
  readonly isBehindLambdaAdapter?: boolean;
  /** `name` is in lower case. */
  requestHeader(name: string): string | undefined;
  setRequestHeader(name: string, value: string | undefined): void;
  flag(name: string): string | undefined;
  /** Leaves a note for the application's logs. */
  note(name: string, value: unknown): void;
  /**
   * Calls `listener` once the head has left, so that nobody can edit it any more. It is never called if middleware
   * below us keeps the head back.
   */
  afterHead(listener: () => void): void;
  /** For a HEAD whose Content-Length we have removed. A host that knows its protocol may frame the response instead. */
  declareUnknownLength?(): void;
  /** Calls the user's `filter` with the host's own request and response. */
  callFilter(filter: UserFilter): unknown;
}

export type UserFilter = (request: unknown, response: unknown) => unknown;

/** Returns the path of a request target, without the origin and the query. It is not decoded. */
export function pathOf(target: string): string {
  return target.replace(/^[a-z][a-z\d+.-]*:\/\/[^/?#]*|[?#].*/gi, '') || '/';
}

export function isRetrieval({ method }: Exchange): boolean {
  return method === 'GET' || method === 'HEAD';
}
