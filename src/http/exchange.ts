/** The head of a response. Names are matched in any letter case. */
export interface Head {
  readonly status: number;
  /** As one string, however it was set. */
  header(name: string): string | undefined;
  /** `undefined` removes the header. */
  setHeader(name: string, value: string | undefined): void;
}

/** A request and the head of its response, on any host. */
export interface Exchange extends Head {
  readonly method: string;
  /** The whole URL or path as the client sent it, whatever the mount point. */
  readonly target: string;
  /** The head has left, so nobody can edit it any more. */
  readonly isSent: boolean;
  /** The host passes on as bytes only the codings that it knows, and would take zstd or dcz for text. */
  readonly isBehindLambdaAdapter?: boolean;
  /** `name` is in lower case. */
  requestHeader(name: string): string | undefined;
  setRequestHeader(name: string, value: string | undefined): void;
  flag(name: string): string | undefined;
  /** Leaves a note for the application's logs. */
  note(name: string, value: unknown): void;
  /** Calls a function of the user's with the host's own request and response. */
  callFilter(filter: UserFilter): unknown;
}

export type UserFilter = (request: unknown, response: unknown) => unknown;

/** Without the origin and the query, and not decoded. */
export function pathOf(target: string): string {
  return target.replace(/^[a-z][a-z\d+.-]*:\/\/[^/?#]*|[?#].*/gi, '') || '/';
}
