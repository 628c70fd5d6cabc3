// What the handler sees of a conditional request. Its validators may be those of a body that we compressed, of which
// the handler knows nothing.
import { isFlagOn } from '../env/flags.js';
import { ConditionalHeader, ConditionalRange } from '../http/etag.js';
import type { Exchange } from '../http/exchange.js';
import { likelyTypeOf } from '../http/media-types.js';
import type { Settings } from './settings.js';
import { suffixOf, type Variant } from './variant.js';

export class Conditions {
  private readonly ifMatch: ConditionalHeader | undefined;
  readonly ifNoneMatch: ConditionalHeader | undefined;
  private readonly ifModifiedSince: ConditionalHeader | undefined;
  private readonly ifRange: ConditionalRange | undefined;
  private readonly hasRange: boolean;

  private constructor(private readonly exchange: Exchange) {
    this.hasRange = Boolean(exchange.requestHeader('range'));
    this.ifMatch = ConditionalHeader.of(exchange, 'if-match');
    this.ifNoneMatch = ConditionalHeader.of(exchange, 'if-none-match');
    this.ifModifiedSince = ConditionalHeader.of(exchange, 'if-modified-since');
    this.ifRange = ConditionalRange.of(exchange);
  }

  /** Returns undefined for a request in which there is nothing to hide. */
  static of(exchange: Exchange): Conditions | undefined {
    const isConditional =
      exchange.requestHeader('if-none-match') ||
      exchange.requestHeader('if-match') ||
      exchange.requestHeader('range');
    return isConditional ? new Conditions(exchange) : undefined;
  }

  /** Each call starts again from the headers as they were sent. `readable` are the variants that the client can decode. */
  showToHandler(settings: Settings, readable: readonly Variant[]): void {
    const { exchange, ifNoneMatch, ifModifiedSince } = this;
    const { etag } = settings.options;
    const suffixesOf = (variants: readonly Variant[]): string[] =>
      etag === 'suffix' ? variants.map(suffixOf) : [];
    const all = suffixesOf([...settings.codings, ...settings.rules.flatMap((rule) => rule.dictionaries)]);
    const isRevalidation = exchange.method === 'GET' || exchange.method === 'HEAD';
    this.ifRange?.hideIfFor(all, etag === 'weak');
    this.ifMatch?.hideSuffixes(all);

    // Chromium asks for a range with the validators of its compressed copy. After a 304 it cuts the part from the
    // compressed bytes, so such a request must get the part itself.
    if (isRevalidation && this.hasRange && this.mayHoldCompressed(settings, all)) {
      ifNoneMatch?.hide();
      ifModifiedSince?.hide();
    } else {
      ifNoneMatch?.hideSuffixes(isRevalidation ? suffixesOf(readable) : all);
      ifModifiedSince?.hideSuffixes([]);
    }
  }

  /** This must not be true of every file: without its 304s, a browser caches no video. */
  private mayHoldCompressed({ options, allowsType }: Settings, suffixes: readonly string[]): boolean {
    const { exchange, ifNoneMatch } = this;
    if (options.isOff || isFlagOn('no-gzip', exchange.flag('no-gzip'))) return false;
    if (ifNoneMatch && options.etag !== 'keep' && !ifNoneMatch.hasWeakTagOr(suffixes)) return false;
    const type = likelyTypeOf(exchange.target);
    if (!type) return !/^(?:audio|video)$/.test(exchange.requestHeader('sec-fetch-dest') ?? '');
    return options.filter ? !/^(?:audio|video)\//.test(type) : allowsType(type);
  }
}
