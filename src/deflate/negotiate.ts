// Content negotiation: which coding an Accept-Encoding header gets.
import accepts from 'accepts';
import { CODING_NAMES, CODINGS, type Coding } from '../codecs/codings.js';
import type { Exchange } from '../http/exchange.js';

/** What an Accept-Encoding header allows. */
export interface Acceptance {
  /** Undefined if the response should be plain. */
  readonly best: Coding | undefined;
  /** Only gzip and deflate can drop their context while a stream is idle, so for a feed gzip wins a tie. */
  readonly bestForFeeds: Coding | undefined;
  /** Every coding that the client can read, on offer or not. */
  readonly readable: readonly Coding[];
  /** The codings that the header accepts by name, and not only through `*`. `dcz` may be one of them. */
  readonly named: readonly string[];
}

export type Negotiate = (acceptEncoding: string | undefined) => Acceptance;

/** Real clients send a handful of different headers. The limits are for those that do not. */
const MAX_CACHED_HEADERS = 64;
const MAX_CACHED_HEADER_LENGTH = 256;

/** Finds the members that name something we know. x-gzip is another name for gzip (RFC 9110, section 8.4.1.3). */
const KNOWN_MEMBER = new RegExp(
  String.raw`(?:^|,)\s*(?:x-(?=gzip))?(${CODING_NAMES.join('|')}|dcz|identity|\*)\s*(;[^,]*)?(?=,|$)`,
  'g',
);

/** The q-value that a header gives each name. */
type Weights = ReadonlyMap<string, number>;

/** RFC 9110, section 12.5.3: the client's q-values win, and the order of `offered` breaks ties. */
export function negotiator(offered: readonly Coding[], assumed: Coding | undefined): Negotiate {
  const withoutHeader: Acceptance = {
    best: assumed,
    bestForFeeds: assumed,
    readable: assumed ? [assumed] : [],
    named: [],
  };
  const gzipFirst = offered.toSorted((a, b) => Number(b === 'gzip') - Number(a === 'gzip'));
  const cache = new Map<string, Acceptance>();

  return (header) => {
    if (!header) return withoutHeader;
    let acceptance = cache.get(header);
    if (!acceptance) {
      const weights = weightsOf(header);
      acceptance = {
        best: pick(weights, offered),
        bestForFeeds: pick(weights, gzipFirst),
        readable: CODING_NAMES.filter((coding) => firstAccepted(weights, [coding])),
        named: [...weights].filter(([, q]) => q > 0).map(([name]) => name),
      };
      if (header.length > MAX_CACHED_HEADER_LENGTH) return acceptance;
      if (cache.size >= MAX_CACHED_HEADERS) cache.clear();
      cache.set(header, acceptance);
    }
    return acceptance;
  };
}

export function acceptanceOf(exchange: Exchange, negotiate: Negotiate): Acceptance {
  const header = exchange.requestHeader('accept-encoding');
  return negotiate(header && exchange.isBehindLambdaAdapter ? restrictForLambda(header) : header);
}

/** Returns the header as if the client had refused the codings that adapters for Lambda damage. */
function restrictForLambda(header: string): string {
  const weights = new Map(weightsOf(header));
  for (const name of ['dcz', ...CODING_NAMES.filter((coding) => !CODINGS[coding].worksOnLambda)])
    weights.set(name, 0);
  return format(weights);
}

/** Reads the header in one pass. However long it is, the result has one entry at most for each name that we know. */
function weightsOf(header: string): Weights {
  const weights = new Map<string, number>();
  for (const [, name = '', parameters = ''] of header.toLowerCase().matchAll(KNOWN_MEMBER)) {
    const q = Number.parseFloat(/;\s*q=([^;]+)/.exec(parameters)?.[1] ?? '1') || 0;
    weights.set(name, Math.max(q, weights.get(name) ?? 0));
  }
  return weights;
}

function format(weights: Iterable<readonly [string, number]>): string {
  return Array.from(weights, ([name, q]) => `${name};q=${q}`).join();
}

function pick(weights: Weights, offered: readonly Coding[]): Coding | undefined {
  const best = firstAccepted(weights, [...offered, 'identity']);
  return offered.find((coding) => coding === best);
}

function firstAccepted(weights: Weights, names: readonly string[]): string | false {
  // `accepts` breaks ties by the order of the header, so it gets the members in our order.
  const sorted = [...weights].sort(([a], [b]) => names.indexOf(a) - names.indexOf(b));
  return accepts({ headers: { 'accept-encoding': format(sorted) } }).encodings(names);
}
