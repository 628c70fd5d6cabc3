// A changed body needs a changed strong ETag (RFC 9110, section 8.8.3), and the handler must never see that tag.
//
// One rule keeps the two apart. A tag of the handler's that ends like one of ours gets `-identity` before anything else,
// on every response. So `"v1-gzip"` from a client is always our `"v1"`, and the handler's own is `"v1-gzip-identity"`.
import type { Exchange, Head } from './exchange.js';
import { countsBytes } from './headers.js';

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;
const SUFFIX = /-([\w.]+)("?)$/;
const OWN_TAG = 'identity';

export function isStrong(etag: string): boolean {
  return !etag.startsWith('W/');
}

/** `"v1"` becomes `"v1-gzip"`. A tag without its quotes is invalid but common, and gets the suffix too. */
export function withSuffix(etag: string, suffix: string): string {
  return etag.endsWith('"') ? `${etag.slice(0, -1)}-${suffix}"` : `${etag}-${suffix}`;
}

/** Call once for each response whose request was shown by `showWithout`, before a suffix is added. */
export function markOwnTag(head: Head, isOurSuffix: (suffix: string) => boolean): void {
  const etag = head.header('etag');
  const suffix = etag && SUFFIX.exec(etag)?.[1];
  if (suffix && (suffix === OWN_TAG || isOurSuffix(suffix)) && !hasSignedTag(head))
    head.setHeader('ETag', withSuffix(etag, OWN_TAG));
}

/** A changed tag would break a signature that lists it. */
function hasSignedTag(head: Head): boolean {
  return /[" ]etag[" ]/i.test(head.header('signature-input') ?? head.header('signature') ?? '');
}

function withoutSuffix(header: string, suffixes: readonly string[]): string {
  const strip = (tag: string): string =>
    tag.replace(SUFFIX, (all, suffix, quote) => (suffixes.includes(suffix) ? quote : all));
  return header.includes('"') ? header.replace(ENTITY_TAG, strip) : strip(header);
}

/** `if` is WebDAV's (RFC 4918, section 10.4). */
type ConditionName = 'if' | 'if-match' | 'if-none-match' | 'if-modified-since' | 'if-range' | 'range';

/** One of a request's conditional headers, or its Range. Each way of showing it starts from what the client sent. */
export class ConditionalHeader {
  private shown: string | undefined;

  private constructor(
    private readonly exchange: Exchange,
    private readonly name: ConditionName,
    private readonly sent: string,
  ) {
    this.shown = sent;
  }

  static of(exchange: Exchange, name: ConditionName): ConditionalHeader | undefined {
    const sent = exchange.requestHeader(name);
    return sent ? new ConditionalHeader(exchange, name, sent) : undefined;
  }

  static ofByteRange(exchange: Exchange): ConditionalHeader | undefined {
    return countsBytes(exchange.requestHeader('range')) ? ConditionalHeader.of(exchange, 'range') : undefined;
  }

  get hasWeakTag(): boolean {
    return this.sent.includes('W/');
  }

  get isDate(): boolean {
    return /^[^"]* \d\d:\d\d:\d\d /.test(this.sent);
  }

  hasSuffix(suffixes: readonly string[]): boolean {
    return withoutSuffix(this.sent, suffixes) !== this.sent;
  }

  /** Shows the handler its own tags, in place of those that have one of these suffixes or none. */
  showWithout(suffixes: readonly string[]): void {
    this.show(withoutSuffix(withoutSuffix(this.sent, suffixes), [OWN_TAG]));
  }

  hide(): void {
    this.show(undefined);
  }

  restore(): void {
    this.show(this.sent);
  }

  /** Returns the first of `tags` that the header lists, either as it is or made weak by a proxy. */
  firstListed(tags: readonly string[]): string | undefined {
    const held: string[] = this.sent.match(ENTITY_TAG) ?? [this.sent];
    return tags.find((tag) => held.includes(tag)) ?? tags.find((tag) => held.includes(`W/${tag}`));
  }

  private show(value: string | undefined): void {
    // Setting an unchanged value again would undo what later middleware has done to this header.
    if (value !== this.shown) this.exchange.setRequestHeader(this.name, value);
    this.shown = value;
  }
}
