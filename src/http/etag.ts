// A changed body needs a changed strong ETag (RFC 9110, section 8.8.3), and the handler must never see that tag.
import type { Exchange } from './exchange.js';

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;

export function isStrong(etag: string): boolean {
  return !etag.startsWith('W/');
}

/** `"v1"` becomes `"v1-gzip"`. A tag without its quotes is invalid but common, and gets the suffix too. */
export function withSuffix(etag: string, suffix: string): string {
  return etag.endsWith('"') ? `${etag.slice(0, -1)}-${suffix}"` : `${etag}-${suffix}`;
}

function withoutSuffixes(header: string, suffixes: readonly string[]): string {
  const strip = (tag: string): string =>
    tag.replace(/-([\w.]+)("?)$/, (all, suffix, quote) => (suffixes.includes(suffix) ? quote : all));
  return header.includes('"') ? header.replace(ENTITY_TAG, strip) : strip(header);
}

type ConditionName = 'if-none-match' | 'if-match' | 'if-modified-since';

/** One of a request's conditional headers, as the client sent it. */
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

  /**
   * Shows the handler the client's tags without these suffixes. Each call starts again from the header as it was sent.
   */
  hideSuffixes(suffixes: readonly string[]): void {
    this.show(withoutSuffixes(this.sent, suffixes));
  }

  /** Removes the header, until `hideSuffixes` shows it again. */
  hide(): void {
    this.show(undefined);
  }

  /** Whether the header lists a tag that is weak, or has one of these suffixes. */
  hasWeakTagOr(suffixes: readonly string[]): boolean {
    return this.sent.includes('W/') || withoutSuffixes(this.sent, suffixes) !== this.sent;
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

/**
 * A Range with an If-Range. If that has a tag of ours, the client holds part of a body that we have changed, and a part
 * of the handler's body would not fit it. Handlers such as sirv ignore If-Range, so they must not see the Range at all.
 */
export class ConditionalRange {
  private isHidden = false;

  private constructor(
    private readonly exchange: Exchange,
    private readonly range: string,
    private readonly tag: string,
  ) {}

  static of(exchange: Exchange): ConditionalRange | undefined {
    const tag = exchange.requestHeader('if-range');
    const range = tag && exchange.requestHeader('range');
    return tag && range ? new ConditionalRange(exchange, range, tag) : undefined;
  }

  /** Removes the Range if the tag has one of `suffixes`, or if it is weak and we make weak tags. Else it is restored. */
  hideIfFor(suffixes: readonly string[], makesWeakTags: boolean): void {
    const { tag } = this;
    const isOurs = withoutSuffixes(tag, suffixes) !== tag || (makesWeakTags && !isStrong(tag));
    if (isOurs !== this.isHidden) this.exchange.setRequestHeader('range', isOurs ? undefined : this.range);
    this.isHidden = isOurs;
  }
}
