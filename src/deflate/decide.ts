// The decision whether to compress, as a pure function. Every entry uses it.
import { isBodiless } from '../http/content.js';
import type { Variant } from './variant.js';

/** All that the decision depends on. */
export interface Facts {
  readonly status: number;
  /** The media type, in lower case and without parameters. */
  readonly type: string | undefined;
  readonly isEncoded: boolean;
  readonly forbidsTransform: boolean;
  readonly isPartial: boolean;
  /** The request is a HEAD, and the entry answers those with the plain headers. */
  readonly isPlainHead: boolean;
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
  | 'already-encoded'
  | 'no-transform'
  | 'no-gzip'
  | 'not-modified'
  | 'type'
  | 'filter'
  | 'gzip-only-text/html'
  | 'range'
  | 'threshold'
  | 'not-acceptable';

type Decision =
  | { readonly skipped?: undefined; readonly varies: true; readonly variant: Variant }
  /** A 304 has the `variant` that its 200 would have. */
  | { readonly skipped: PlainReason; readonly varies: boolean; readonly variant?: Variant };

/** Whether to compress, and whether the answer depends on Accept-Encoding. The first match wins. */
export function decide(facts: Facts): Decision {
  if (isBodiless(facts.status)) return { skipped: 'no-body', varies: false };
  if (facts.isEncoded) return { skipped: 'already-encoded', varies: false };
  if (facts.forbidsTransform) return { skipped: 'no-transform', varies: false };
  if (facts.noGzip) return { skipped: 'no-gzip', varies: false };
  if (facts.status !== 304) return decideByType(facts) ?? decideByRequest(facts);

  // A 304 repeats the Vary and ETag of its 200 (RFC 9110, section 15.4.5), but usually has no Content-Type.
  const ruledOut = facts.type === undefined ? undefined : decideByType(facts);
  const { varies, variant } = ruledOut ?? decideByRequest(facts);
  return { skipped: 'not-modified', varies, variant };
}

function decideByType(facts: Facts): Decision | undefined {
  const rejection = facts.rejection();
  if (rejection) return { skipped: rejection, varies: false };
  if (facts.onlyHtml && facts.type !== 'text/html') return { skipped: 'gzip-only-text/html', varies: false };
  return undefined;
}

function decideByRequest(facts: Facts): Decision {
  if (facts.isPartial) return { skipped: 'range', varies: true };
  if (facts.isPlainHead) return { skipped: 'no-body', varies: true };
  if (facts.forceGzip) return { variant: 'gzip', varies: true };
  if (facts.size !== undefined && facts.size < facts.threshold) return { skipped: 'threshold', varies: true };
  if (!facts.accepted) return { skipped: 'not-acceptable', varies: true };
  return { variant: facts.accepted, varies: true };
}
