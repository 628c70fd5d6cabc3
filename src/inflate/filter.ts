// Decides whether a response is inflated, and edits its headers. `inflateResponse()` mounts it.
import createDebug from 'debug';
import type { BodyStream, BodyTransform, ResponseFilter, Sink } from '../body/filter.js';
import type { Coding } from '../codecs/codings.js';
import { carriesContent, isBodiless, removeByteHeaders } from '../http/content.js';
import { ConditionalHeader, isStrong, markOwnTag, withSuffix } from '../http/etag.js';
import { type Exchange, isRetrieval } from '../http/exchange.js';
import { addVary, contentCodings, countsBytes, forbidsTransform, isSigned } from '../http/headers.js';
import { isCompressible, mayHaveType } from '../http/media-types.js';
import { decodableCodings, Inflater, openLenientDecoder } from './inflater.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';

const debug = createDebug('mod-deflate:inflate');

/** Apache's suffix, for every coding. */
const ETAG_SUFFIX = 'gunzip';
const BATCH_SIZE = 128 * 1024;
const MAX_HELD_BYTES = 1024 * 1024;

export class InflateFilter implements ResponseFilter {
  readonly hasPlainOutput = true;
  readonly limits: Limits = { ...DEFAULT_LIMITS, limit: Infinity };
  isWanted = (): boolean => true;
  private accepted: readonly Coding[] | undefined;
  private readonly ifNoneMatch: ConditionalHeader | undefined;
  private readonly range: ConditionalHeader | undefined;
  private readonly resumesInflated: boolean;
  private codings: Coding[] = [];

  constructor(private readonly exchange: Exchange) {
    const ifRange = ConditionalHeader.of(exchange, 'if-range');
    this.resumesInflated = ifRange?.hasSuffix([ETAG_SUFFIX]) === true;
    this.range = isRetrieval(exchange) ? ConditionalHeader.ofByteRange(exchange) : undefined;
    this.ifNoneMatch = ConditionalHeader.of(exchange, 'if-none-match');
    ifRange?.showWithout([]);
    this.ifNoneMatch?.showWithout([ETAG_SUFFIX]);
    for (const name of ['if-match', 'if'] as const)
      ConditionalHeader.of(exchange, name)?.showWithout([ETAG_SUFFIX]);
  }

  /**
   * Call before the handler runs, with the codings that this client may get as they are stored. A part of an encoded body
   * cannot be inflated, so the handler sees no Range if the response is likely to be inflated.
   */
  passCodings(accepted: readonly Coding[] | undefined): void {
    const { exchange, range } = this;
    this.accepted = accepted;
    if (!range) return;
    if (this.resumesInflated || (!accepted?.includes('gzip') && mayHaveType(exchange, isCompressible)))
      range.hide();
    else range.restore();
  }

  wantsBody(): boolean {
    const { exchange, accepted } = this;
    const { status } = exchange;
    markOwnTag(exchange, (suffix) => suffix === ETAG_SUFFIX);
    const mayChange = !isBodiless(status) && !forbidsTransform(exchange) && !isSigned(exchange);
    if (mayChange) this.codings = decodableCodings(contentCodings(exchange.header('content-encoding'))) ?? [];
    // A 304 often has no Content-Encoding, so it cannot tell whether its 200 had one.
    if (accepted && mayChange && (this.codings.length > 0 || status === 304))
      addVary(exchange, 'Accept-Encoding');
    const isInflated = this.codings.some((coding) => !accepted?.includes(coding)) && this.isWanted();
    // The client would take these bytes for a part of the plain body, or a 416 to mean that it has all of it.
    if (
      isInflated &&
      (status === 206 || status === 416) &&
      countsBytes(exchange.header('content-range') ?? 'bytes')
    )
      throw new Error(`a range of a ${this.codings.join(', ')} body cannot be inflated`);
    if (status !== 304) return isInflated;
    if ((accepted && isInflated) || this.clientHoldsPlain()) this.markAsInflated();
    // The framework may have removed this. Without it, `deflate()` would take the 304 for that of a plain body.
    else if (accepted && this.codings.length > 0)
      exchange.setHeader('Content-Encoding', exchange.header('content-encoding'));
    return false;
  }

  createTransform(): BodyTransform | undefined {
    const { exchange, codings, limits } = this;
    debug('%s %s: response body: %s', exchange.method, exchange.target, codings.join(', '));
    this.markAsInflated();
    if (exchange.isHead) exchange.declareUnknownLength?.();
    if (!carriesContent(exchange)) return undefined;
    return {
      stream: (sink, signal) =>
        withDelayedOutput(sink, (held) => new Inflater(codings, openLenientDecoder, limits, held, signal)),
    };
  }

  onError(): number {
    return 502;
  }

  /** A cache may hold the stored coding as well. If this client is known to accept that, it is the one to confirm. */
  private clientHoldsPlain(): boolean {
    const plain = this.plainEtag();
    const stored = this.accepted && this.codings.length > 0 && this.exchange.header('etag');
    return plain !== undefined && this.ifNoneMatch?.firstListed(stored ? [stored, plain] : [plain]) === plain;
  }

  private markAsInflated(): void {
    const { exchange } = this;
    exchange.setHeader('content-encoding', undefined);
    removeByteHeaders(exchange);
    if (countsBytes(exchange.header('content-range'))) exchange.setHeader('Content-Range', undefined);
    const etag = this.plainEtag();
    if (etag) exchange.setHeader('ETag', etag);
  }

  private plainEtag(): string | undefined {
    const etag = this.exchange.header('etag');
    return etag && isStrong(etag) ? withSuffix(etag, ETAG_SUFFIX) : undefined;
  }
}

/**
 * Holds back the first output while more input is waiting, so that corruption near the start can still be answered with
 * a 502.
 */
function withDelayedOutput(sink: Sink, open: (sink: Sink) => Inflater): BodyStream {
  let held: Buffer[] | undefined = [];
  let heldLength = 0;
  const release = (): Promise<void> | undefined => {
    if (!held?.length) return undefined;
    const bytes = Buffer.concat(held);
    held = undefined;
    return sink(bytes);
  };
  const inflater = open((bytes) => {
    if (!held) return sink(bytes);
    held.push(bytes);
    heldLength += bytes.length;
    return heldLength <= MAX_HELD_BYTES ? undefined : release();
  });
  return {
    batchSize: BATCH_SIZE,
    flushAfter: 0,
    delaysHead: true,
    async process(batch, after) {
      await inflater.write(batch);
      if (after === 'end') await inflater.end();
      if (after !== 'more') release();
    },
  };
}
