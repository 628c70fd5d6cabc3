// The decision whether to compress, as a pure function. Every entry uses it.
import { isBodiless } from '../http/content.js';
import type { Variant } from './variant.js';

/** All that the decision depends on. */
export interface Facts {
  readonly status: number;
  /** The media type, in lower case and without parameters. */
  readonly type: string | undefined;
  readonly isSigned: boolean;
  readonly isEncoded: boolean;
  readonly forbidsTransform: boolean;
  readonly isPartial: boolean;
  /** The request is a HEAD, and the entry answers those with the plain headers. */
  readonly isPlainHead: boolean;
  /** The response is personal, another site has asked for it, and the option `crossOrigin` is off. */
  readonly isCrossOrigin: boolean;
  readonly size: number | undefined;
  readonly threshold: number;
  readonly noGzip: boolean;
  readonly onlyHtml: boolean;
  readonly forceGzip: boolean;
  /** What negotiation picked. */
  readonly accepted: Variant | undefined;
  /** Applies `types` or `filter`. This may run the user's code, so it is called only if the result matters. */
  rejection(): 'type' | 'filter' | undefined;
}

export type PlainReason =
  | 'no-body'
  | 'signed'
  | 'already-encoded'
  | 'no-transform'
  | 'no-gzip'
  | 'not-modified'
  | 'type'
  | 'filter'
  | 'gzip-only-text/html'
  | 'cross-origin'
  | 'range'
  | 'threshold'
  | 'not-acceptable';

const BY_CODING = 'Accept-Encoding';
/** Without Sec-Fetch-Site, a shared cache would give the plain copy to everyone. */
const BY_SITE = 'Accept-Encoding, Sec-Fetch-Site';

type Decision =
  | { readonly skipped?: undefined; readonly vary: string; readonly variant: Variant }
  /** A 304 has the `variant` that its 200 would have. */
  | { readonly skipped: PlainReason; readonly vary?: string; readonly variant?: Variant };

/** Whether to compress, and on which of the request's headers the answer depends. The first match wins. */
export function decide(facts: Facts): Decision {
  if (isBodiless(facts.status)) return { skipped: 'no-body' };
  if (facts.isSigned) return { skipped: 'signed' };
  // The handler has probably chosen that coding by Accept-Encoding, and some, such as koa-static, do not say so.
  if (facts.isEncoded) return { skipped: 'already-encoded', vary: BY_CODING };
  if (facts.forbidsTransform) return { skipped: 'no-transform' };
  if (facts.noGzip) return { skipped: 'no-gzip' };
  if (facts.status !== 304) return decideByType(facts) ?? decideByRequest(facts);

  // A 304 repeats the Vary and ETag of its 200 (RFC 9110, section 15.4.5), but usually has no Content-Type.
  const ruledOut = facts.type === undefined ? undefined : decideByType(facts);
  const { vary, variant } = ruledOut ?? decideByRequest(facts);
  return { skipped: 'not-modified', vary, variant };
}

function decideByType(facts: Facts): Decision | undefined {
  const rejection = facts.rejection();
  if (rejection) return { skipped: rejection };
  if (facts.onlyHtml && facts.type !== 'text/html') return { skipped: 'gzip-only-text/html' };
  return undefined;
}

function decideByRequest(facts: Facts): Decision {
  if (facts.isCrossOrigin && !facts.forceGzip) return { skipped: 'cross-origin', vary: BY_SITE };
  if (facts.isPartial) return { skipped: 'range', vary: BY_CODING };
  if (facts.isPlainHead) return { skipped: 'no-body', vary: BY_CODING };
  if (facts.forceGzip) return { variant: 'gzip', vary: BY_CODING };
  if (facts.size !== undefined && facts.size < facts.threshold)
    return { skipped: 'threshold', vary: BY_CODING };
  if (!facts.accepted) return { skipped: 'not-acceptable', vary: BY_CODING };
  return { variant: facts.accepted, vary: BY_CODING };
}
