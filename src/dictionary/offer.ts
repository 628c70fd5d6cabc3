// Offers dictionaries to clients, and serves them (RFC 9842, sections 2.1 and 3).
import { type Exchange, isRetrieval, pathOf } from '../http/exchange.js';
import { addVary, mediaType } from '../http/headers.js';
import type { DictionaryRule } from './rule.js';

/** A browser uses a dictionary only while it is fresh, and after a deploy keeps the old one for this long. */
const MAX_AGE_SECONDS = 24 * 60 * 60;

const offerOf = ({ match }: DictionaryRule): string => `match="${match}"`;

/** Offers a successful response as a dictionary, or links it to one. `rules` are those that cover its path. */
export function offer(exchange: Exchange, rules: readonly DictionaryRule[]): void {
  const { status } = exchange;
  if (status !== 200 && status !== 304) return;
  const own = rules.find(({ served }) => !served);
  if (own && isRetrieval(exchange) && exchange.header('use-as-dictionary') === undefined) {
    exchange.setHeader('Use-As-Dictionary', offerOf(own));
  }

  const served = rules.find((rule) => rule.served)?.served;
  if (!served || mediaType(exchange.header('content-type')) !== 'text/html') return;
  addVary(exchange, 'Available-Dictionary');
  const links = exchange.header('link');
  const isHeld = exchange.requestHeader('available-dictionary') === served.dictionary.field;
  // A Link header on a 304 would replace all the links that the client has stored for the page.
  if (isHeld || status === 304 || links?.includes('compression-dictionary')) return;
  const link = `<${served.path}>; rel="compression-dictionary"`;
  exchange.setHeader('Link', links ? `${links}, ${link}` : link);
}

export interface DictionaryResponse {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: Buffer | undefined;
}

/** The response for a request of a `serveAt` path. It is compressed like any other. */
export function dictionaryResponseFor(
  exchange: Exchange,
  rules: readonly DictionaryRule[],
): DictionaryResponse | undefined {
  if (rules.length === 0 || !isRetrieval(exchange)) return undefined;
  const path = pathOf(exchange.target);
  const rule = rules.find(({ served }) => served?.path === path);
  if (!rule?.served) return undefined;
  const { content, hash } = rule.served.dictionary;
  const etag = `"${hash.toString('hex', 0, 16)}"`;
  const held = exchange.requestHeader('if-none-match');
  const isFresh = held === '*' || held?.includes(etag);
  return {
    status: isFresh ? 304 : 200,
    body: isFresh || exchange.isHead ? undefined : content,
    headers: {
      // A dictionary is often made of HTML, which no browser should render.
      'Content-Type': 'text/plain',
      'X-Content-Type-Options': 'nosniff',
      'Cache-Control': `public, max-age=${MAX_AGE_SECONDS}`,
      ETag: etag,
      'Use-As-Dictionary': offerOf(rule),
      ...(!isFresh && { 'Content-Length': String(content.length) }),
    },
  };
}
