// The deflate filter of one response, on any host. It gathers the facts, calls `decide`, and edits the headers.
import createDebug from 'debug';
import type { ResponseFilter } from '../body/filter.js';
import { hideOtherCodings } from '../dictionary/accept-encoding.js';
import { availableDictionary, isReadableByRequester, rulesCovering } from '../dictionary/choice.js';
import { type DictionaryResponse, dictionaryResponseFor, offer } from '../dictionary/offer.js';
import type { Dictionary, DictionaryRule } from '../dictionary/rule.js';
import { type FlagName, isFlagOn } from '../env/flags.js';
import { carriesContent, contentSize } from '../http/content.js';
import { markOwnTag } from '../http/etag.js';
import type { Exchange } from '../http/exchange.js';
import {
  addVary,
  contentCodings,
  declaredLength,
  forbidsTransform,
  isPartial,
  isSigned,
  mediaType,
} from '../http/headers.js';
import { isFeed, likelyTypeOf } from '../http/media-types.js';
import { currentLoadLevel } from '../scheduling/load-level.js';
import { warnOnce } from '../util/errors.js';
import { type Compression, Compressor } from './compressor.js';
import { Conditions, resumesByDate } from './conditions.js';
import { decide, type Facts } from './decide.js';
import { markCompressed, markNotModified, type Validators } from './headers.js';
import { type Acceptance, acceptanceOf } from './negotiate.js';
import { type CompressedNotes, type DeflateNotes, NotesRecorder, type SkipReason } from './notes.js';
import { CredentialedRequest } from './personal.js';
import { isIncompressible, OCTET_STREAM } from './sample.js';
import type { Settings } from './settings.js';
import { codingOf, isVariantSuffix, type Variant } from './variant.js';

const debug = createDebug('mod-deflate');

/** Options that can be chosen only once the response's headers are complete. */
export interface LateOptions {
  readonly settings: Settings;
  /** The flags that this choice has already taken into account. */
  readonly settledFlags?: readonly FlagName[];
}

export class DeflateFilter implements ResponseFilter {
  private lateChoices: (() => LateOptions | undefined)[] | undefined;
  /** Those that were in force for the handler, if late options have since changed them. */
  private earlySettings: Settings | undefined;
  private settledFlags: readonly FlagName[] | undefined;
  private readonly conditions: Conditions | undefined;
  private credentials: CredentialedRequest | undefined;
  /** Set while the handler is shown another Accept-Encoding. */
  private restoreCodings: (() => void) | undefined;
  private facts: Facts | undefined;
  /** Set once the headers are complete, if the first bytes of the body have the last word. */
  wantsSample = false;
  private latestNotes: DeflateNotes | undefined;

  constructor(
    private readonly exchange: Exchange,
    private settings: Settings,
  ) {
    this.conditions = Conditions.of(exchange);
    this.credentials = CredentialedRequest.of(exchange);
    this.showRequestToHandler();
  }

  get omitsLength(): boolean {
    return this.settings.options.omitsLength;
  }

  get isPadded(): boolean {
    return this.settings.options.padding > 0;
  }

  get hasDecided(): boolean {
    return this.facts !== undefined;
  }

  /** A response that is over and has no notes was closed before its handler answered. */
  get notes(): DeflateNotes {
    return this.latestNotes ?? { skipped: 'aborted' };
  }

  /** Applies the options of a later `deflate()`. Throws if they conflict with the earlier ones. */
  override(later: Settings): void {
    if (this.hasDecided) return;
    this.settings = later.mergedOver(this.settings);
    this.showRequestToHandler();
  }

  /**
   * Calls `choose` just before the decision. Of several, the first has the last word, as its middleware is nearest to
   * the client.
   */
  beforeDecision(choose: () => LateOptions | undefined): void {
    this.lateChoices = [choose, ...(this.lateChoices ?? [])];
  }

  acceptance(): Acceptance {
    return acceptanceOf(this.exchange, this.settings.negotiate);
  }

  /** Returns the response to send if the request is for a dictionary's `serveAt` path. */
  dictionaryResponse(): DictionaryResponse | undefined {
    return dictionaryResponseFor(this.exchange, this.settings.rules);
  }

  wantsBody(size: number | undefined): boolean {
    const hadHiddenCodings = this.restoreCodings !== undefined;
    this.restoreCodings?.();
    if (this.settings.options.etag === 'suffix') markOwnTag(this.exchange, isVariantSuffix);
    this.applyLateOptions();
    const { exchange, settings } = this;
    // Middleware may have added credentials, as one does that takes a token from the query.
    this.credentials ??= CredentialedRequest.of(exchange);
    const rules = rulesCovering(exchange, settings.rules);
    this.facts = this.gatherFacts(size, rules);
    const { skipped, vary, variant } = decide(this.facts);
    if (vary) addVary(exchange, vary);
    // Where a rule applies, whether the handler sends a precompressed file depends on both headers too.
    if (rules.length > 0 && (vary || hadHiddenCodings))
      addVary(exchange, 'Accept-Encoding, Available-Dictionary');
    if (rules.length > 0) offer(exchange, rules);
    if (exchange.status === 304) {
      const ifNoneMatch = this.conditions?.ifNoneMatch;
      markNotModified(exchange, variant, this.readableVariants(), this.validators(), ifNoneMatch);
    }
    this.wantsSample = !skipped && this.isJudgedBySample(this.facts, variant);
    // HEAD has nothing to sample, and readers of remote archives need its Content-Length.
    const reason = this.wantsSample && exchange.isHead ? 'type' : skipped;
    if (reason) this.skip(reason);
    // This note remains only if the connection closes before the body starts.
    else this.setNotes({ skipped: 'aborted' });
    return !reason;
  }

  createTransform(size: number | undefined, chunks: readonly Buffer[]): Compressor | undefined {
    const { exchange, facts } = this;
    if (!facts) return undefined;
    // Decide again, since the size may be known only now. The user's `filter` has already agreed.
    const decision = decide({ ...facts, size: contentSize(exchange, size), rejection: () => undefined });
    if (decision.skipped) return this.skip(decision.skipped);
    // With its Content-Length intact, the client can see that such a body is incomplete.
    if (size !== undefined && size < (declaredLength(exchange) ?? 0) && carriesContent(exchange))
      return this.skip('short-body');
    if (this.wantsSample && isIncompressible(chunks)) return this.skip('type');
    if (debug.enabled) debug('%s %s: %s', exchange.method, exchange.target, codingOf(decision.variant));
    const compression = this.markAsCompressed(decision.variant);
    if (exchange.isHead) exchange.declareUnknownLength?.();
    return carriesContent(exchange) ? new Compressor(exchange, this.settings, compression) : undefined;
  }

  onError(error: Error): number {
    debug('%s %s: failed: %O', this.exchange.method, this.exchange.target, error);
    this.setNotes({ skipped: 'error', error });
    return 500;
  }

  skip(reason: SkipReason): undefined {
    if (debug.enabled) debug('%s %s: skipped: %s', this.exchange.method, this.exchange.target, reason);
    this.setNotes({ skipped: reason });
  }

  private applyLateOptions(): void {
    for (const choose of this.lateChoices ?? []) {
      const late = choose();
      if (!late) continue;
      this.earlySettings ??= this.settings;
      this.settings = late.settings.mergedOver(this.settings);
      this.settledFlags = late.settledFlags ?? this.settledFlags;
    }
  }

  private showRequestToHandler(): void {
    this.restoreCodings?.();
    this.conditions?.showToHandler(this.settings, this.readableVariants());
    this.restoreCodings = this.canGetDictionary() ? hideOtherCodings(this.exchange) : undefined;
  }

  /** Whether the response will be in `dcz`, as far as the request tells. */
  private canGetDictionary(): boolean {
    const { exchange, settings } = this;
    if (!this.dictionaryAmong(rulesCovering(exchange, settings.rules))) return false;
    if (!isReadableByRequester(exchange) || this.hasNoGzip() || this.hasFlag('force-gzip')) return false;
    const type = likelyTypeOf(exchange.target);
    if (type === undefined) return true;
    if (this.hasFlag('gzip-only-text/html') && type !== 'text/html') return false;
    return settings.options.filter !== undefined || settings.allowsType(type);
  }

  private setNotes(notes: DeflateNotes): void {
    this.latestNotes = notes;
    this.exchange.note('deflate', notes);
  }

  /** The user's own choice is obeyed. And a body that cannot shrink by itself still may against a dictionary. */
  private isJudgedBySample({ type, forceGzip }: Facts, variant: Variant): boolean {
    return (
      type === OCTET_STREAM && !forceGzip && this.settings.samplesDownloads && codingOf(variant) !== 'dcz'
    );
  }

  private validators(): Validators {
    const { exchange, settings, earlySettings = settings } = this;
    const hasDate = exchange.header('last-modified') !== undefined;
    return {
      etag: settings.options.etag,
      losesLastModified: hasDate && resumesByDate(exchange, earlySettings),
    };
  }

  /** Edits the headers and starts the notes. */
  private markAsCompressed(variant: Variant): Compression {
    const { exchange, settings, credentials } = this;
    const { adaptive, notes: names } = settings.options;
    const codec = settings.codec(variant, adaptive ? currentLoadLevel() : 0);
    const declared = declaredLength(exchange) ?? 0;
    credentials?.rememberDate();
    const unmark = markCompressed(exchange, variant, this.validators());
    const notes: CompressedNotes = { encoding: codingOf(variant), input: 0, output: 0 };
    if (adaptive) notes.level = codec.level;
    this.setNotes(notes);
    const undo = (): void => {
      unmark();
      this.skip('aborted');
    };
    return { variant, codec, declared, notes: new NotesRecorder(exchange, notes, names), credentials, undo };
  }

  /** Reads the request, the response and the flags at the moment the headers are complete. */
  private gatherFacts(size: number | undefined, rules: readonly DictionaryRule[]): Facts {
    const { exchange, settings } = this;
    const { status } = exchange;
    const type = mediaType(exchange.header('content-type'));
    const { filter, threshold } = settings.options;
    const dictionary = this.dictionaryAmong(rules);
    return {
      status,
      type,
      isEncoded: contentCodings(exchange.header('content-encoding')).length > 0,
      isSigned: isSigned(exchange),
      forbidsTransform: forbidsTransform(exchange),
      isPartial: isPartial(exchange),
      isPlainHead: exchange.isHead && settings.options.leavesHeadPlain,
      isCrossOrigin: !settings.options.crossOrigin && this.credentials?.isCrossOrigin === true,
      size: contentSize(exchange, size),
      threshold,
      noGzip: this.hasNoGzip(),
      onlyHtml: this.hasFlag('gzip-only-text/html'),
      forceGzip: this.hasFlag('force-gzip'),
      accepted:
        dictionary && isReadableByRequester(exchange)
          ? dictionary
          : this.acceptance()[isFeed(type) ? 'bestForFeeds' : 'best'],
      rejection() {
        if (filter) return isAllowedBy(exchange.callFilter(filter)) ? undefined : 'filter';
        return settings.allowsType(type) ? undefined : 'type';
      },
    };
  }

  private hasNoGzip(): boolean {
    return this.settings.options.isOff || this.hasFlag('no-gzip');
  }

  private hasFlag(name: FlagName): boolean {
    return isFlagOn(name, this.exchange.flag(name)) && !this.settledFlags?.includes(name);
  }

  private dictionaryAmong(rules: readonly DictionaryRule[]): Dictionary | undefined {
    const held = availableDictionary(this.exchange, rules);
    // `*` does not count, since a client that does not know the coding has no dictionary for it.
    return held && this.acceptance().named.includes('dcz') ? held : undefined;
  }

  /**
   * The variants that this client can decode. A shared cache may send the ETags of others too, and those must not lead
   * to a 304.
   */
  private readableVariants(): Variant[] {
    const { exchange, settings } = this;
    const { readable } = this.acceptance();
    const isForced = this.hasFlag('force-gzip');
    const dictionary = this.dictionaryAmong(rulesCovering(exchange, settings.rules));
    const codings = settings.codings.filter(
      (coding) => readable.includes(coding) || (isForced && coding === 'gzip'),
    );
    return dictionary ? [dictionary, ...codings] : codings;
  }
}

/** The headers cannot wait for a promise. It may be about to say no, so it counts as no. */
function isAllowedBy(result: unknown): boolean {
  const isPromise = typeof result === 'object' && result !== null && 'then' in result;
  if (isPromise) {
    warnOnce(
      'MOD_DEFLATE_ASYNC_FILTER',
      'filter must be synchronous; it returned a promise, which counts as false',
    );
  }
  return Boolean(result) && !isPromise;
}
