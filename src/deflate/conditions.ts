// What the handler sees of a conditional request. Its validators may be those of a body that we compressed, of which
// the handler knows nothing.
import { isFlagOn } from '../env/flags.js';
import { ConditionalHeader } from '../http/etag.js';
import { type Exchange, isRetrieval } from '../http/exchange.js';
import { likelyTypeOf, mayHaveType } from '../http/media-types.js';
import { OCTET_STREAM } from './sample.js';
import type { Settings } from './settings.js';
import { suffixOf, type Variant } from './variant.js';

/**
 * Whether a Range with a date in If-Range is served from the plain body. The path alone decides, and it can mislead. So a
 * response that is compressed all the same loses its Last-Modified, and such a date is never that of compressed bytes.
 */
export function resumesByDate(exchange: Exchange, settings: Settings): boolean {
  // Only its first bytes tell whether a download is compressed, and a large plain one must be resumable.
  return likelyTypeOf(exchange.target) === OCTET_STREAM || !mayHaveCompressedType(exchange, settings);
}

function mayHaveCompressedType(exchange: Exchange, { options, allowsType }: Settings): boolean {
  return mayHaveType(exchange, options.filter ? (type) => !/^(?:audio|video)\//.test(type) : allowsType);
}

export class Conditions {
  private readonly ifMatch: ConditionalHeader | undefined;
  private readonly webDavIf: ConditionalHeader | undefined;
  readonly ifNoneMatch: ConditionalHeader | undefined;
  private readonly ifModifiedSince: ConditionalHeader | undefined;
  private readonly ifRange: ConditionalHeader | undefined;
  private readonly range: ConditionalHeader | undefined;

  private constructor(private readonly exchange: Exchange) {
    this.ifMatch = ConditionalHeader.of(exchange, 'if-match');
    this.webDavIf = ConditionalHeader.of(exchange, 'if');
    this.ifNoneMatch = ConditionalHeader.of(exchange, 'if-none-match');
    this.ifModifiedSince = ConditionalHeader.of(exchange, 'if-modified-since');
    this.ifRange = ConditionalHeader.of(exchange, 'if-range');
    this.range = ConditionalHeader.ofByteRange(exchange);
  }

  /** Returns undefined for a request in which there is nothing to hide. */
  static of(exchange: Exchange): Conditions | undefined {
    const isConditional =
      exchange.requestHeader('if-none-match') ||
      exchange.requestHeader('if-match') ||
      exchange.requestHeader('if') ||
      exchange.requestHeader('range');
    return isConditional ? new Conditions(exchange) : undefined;
  }

  /** Each call starts again from the headers as they were sent. `readable` are the variants that the client can decode. */
  showToHandler(settings: Settings, readable: readonly Variant[]): void {
    const { exchange, ifNoneMatch, ifModifiedSince, range } = this;
    const addsSuffixes = settings.options.etag === 'suffix';
    const variants = [...settings.codings, ...settings.rules.flatMap((rule) => rule.dictionaries)];
    const all = addsSuffixes ? variants.map(suffixOf) : [];
    const show = (header: ConditionalHeader | undefined, suffixes: readonly string[]): void =>
      addsSuffixes ? header?.showWithout(suffixes) : header?.restore();
    show(this.ifMatch, all);
    show(this.webDavIf, all);
    show(this.ifRange, []);

    // A part of the handler's body would not fit what the client has. Handlers such as sirv ignore If-Range, so they
    // must not see the Range at all.
    if (this.mayResumeCompressed(settings, all, readable)) range?.hide();
    else range?.restore();

    // Chromium asks for a range with the validators of its compressed copy. After a 304 it cuts the part from the
    // compressed bytes, so such a request must get the part itself.
    if (range && isRetrieval(exchange) && this.mayHoldCompressed(ifNoneMatch, settings, all)) {
      ifNoneMatch?.hide();
      ifModifiedSince?.hide();
    } else {
      show(ifNoneMatch, isRetrieval(exchange) ? readable.map(suffixOf) : all);
      ifModifiedSince?.restore();
    }
  }

  private mayResumeCompressed(
    settings: Settings,
    suffixes: readonly string[],
    readable: readonly Variant[],
  ): boolean {
    const { ifRange } = this;
    if (!ifRange) return false;
    if (ifRange.hasSuffix(suffixes) || (settings.options.etag === 'weak' && ifRange.hasWeakTag)) return true;
    if (ifRange.isDate && resumesByDate(this.exchange, settings)) return false;
    // A date, or a tag that we leave as it is, is the same for the plain and the compressed body.
    return (
      readable.length > 0 && this.mayHoldCompressed(ifRange.isDate ? undefined : ifRange, settings, suffixes)
    );
  }

  /**
   * `tags` has those of the client's copy, if it sent any. This must not be true of every file: without its 304s, a
   * browser caches no video.
   */
  private mayHoldCompressed(
    tags: ConditionalHeader | undefined,
    settings: Settings,
    suffixes: readonly string[],
  ): boolean {
    const { exchange } = this;
    const { options } = settings;
    if (options.isOff || isFlagOn('no-gzip', exchange.flag('no-gzip'))) return false;
    if (tags && options.etag !== 'keep' && !tags.hasWeakTag && !tags.hasSuffix(suffixes)) return false;
    return mayHaveCompressedType(exchange, settings);
  }
}
