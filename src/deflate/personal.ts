// Which responses belong to one user, and whether another site could learn their secrets from their sizes (BREACH).
import { type Exchange, isRetrieval } from '../http/exchange.js';
import { isPrivate, isPublic } from '../http/headers.js';

/** A request that has a Cookie or an Authorization. */
export class CredentialedRequest {
  /** Another site made the request, and the browser may have added the credentials by itself. */
  private readonly isFromOtherSite: boolean;
  /** The user clicked a link that has no query. A site cannot repeat that at will, or put a guess in a query. */
  private readonly isFollowedLink: boolean;
  private readonly origin: string | undefined;
  private readonly hasModifiedSince: boolean;
  private hadDate = false;

  /** The request is read now, since later middleware may remove its credentials or rewrite it. */
  private constructor(
    private readonly exchange: Exchange,
    hasOnlyBearerToken: boolean,
  ) {
    const site = exchange.requestHeader('sec-fetch-site');
    this.isFromOtherSite = !hasOnlyBearerToken && (site === 'cross-site' || site === 'same-site');
    this.isFollowedLink =
      exchange.requestHeader('sec-fetch-user') === '?1' &&
      isRetrieval(exchange) &&
      !exchange.target.includes('?');
    this.origin = exchange.requestHeader('origin');
    this.hasModifiedSince = exchange.requestHeader('if-modified-since') !== undefined;
  }

  static of(exchange: Exchange): CredentialedRequest | undefined {
    const cookie = exchange.requestHeader('cookie');
    const authorization = exchange.requestHeader('authorization');
    if (!cookie && !authorization) return undefined;
    return new CredentialedRequest(exchange, !cookie && /^bearer /i.test(authorization ?? ''));
  }

  /** Call before the headers are edited, which may remove Last-Modified. */
  rememberDate(): void {
    this.hadDate = this.exchange.header('last-modified') !== undefined;
  }

  /** True unless the response says that it is the same for everyone. */
  get hasPersonalResponse(): boolean {
    const { exchange } = this;
    // A 304 need not repeat Last-Modified, but the client's date shows that its 200 had one.
    const isDated =
      this.hadDate ||
      exchange.header('last-modified') !== undefined ||
      (exchange.status === 304 && this.hasModifiedSince);
    return isPrivate(exchange) || !(isDated || isPublic(exchange));
  }

  /** Whether the response is personal, and goes to a site that can measure it but may not read it. */
  get isCrossOrigin(): boolean {
    // An error page often echoes the path, which would then serve for a guess.
    if (!this.isFromOtherSite || (this.isFollowedLink && this.exchange.status < 400)) return false;
    return this.hasPersonalResponse && !this.mayOriginRead;
  }

  /** With credentials, a browser requires both of these headers, and takes no `*` (the CORS check of Fetch). */
  private get mayOriginRead(): boolean {
    const { exchange, origin } = this;
    return (
      origin !== undefined &&
      exchange.header('access-control-allow-origin') === origin &&
      exchange.header('access-control-allow-credentials') === 'true'
    );
  }
}
