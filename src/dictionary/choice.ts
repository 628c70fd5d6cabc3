// Which dictionary a request may use (RFC 9842).
import { type Exchange, pathOf } from '../http/exchange.js';
import type { Dictionary, DictionaryRule } from './rule.js';

/** Returns the longest `match` first, since that is the one a browser prefers (RFC 9842, section 2.2.3). */
export function rulesCovering(
  exchange: Exchange,
  rules: readonly DictionaryRule[],
): readonly DictionaryRule[] {
  if (rules.length === 0) return rules;
  const path = pathOf(exchange.target);
  return rules.filter((rule) => rule.covers(path)).sort((a, b) => b.match.length - a.match.length);
}

/** Returns the dictionary that Available-Dictionary names, if one of these rules has it. */
export function availableDictionary(
  exchange: Exchange,
  rules: readonly DictionaryRule[],
): Dictionary | undefined {
  if (rules.length === 0) return undefined;
  const field = exchange.requestHeader('available-dictionary');
  return rules.flatMap(({ dictionaries }) => dictionaries).find((dictionary) => dictionary.field === field);
}

/** Section 9.3.3: a page that may not read the response must not learn its size under a dictionary either. */
export function isReadableByRequester(exchange: Exchange): boolean {
  const site = exchange.requestHeader('sec-fetch-site');
  const mode = exchange.requestHeader('sec-fetch-mode');
  if (site === undefined || site === 'same-origin') return true;
  if (mode === undefined || mode === 'navigate' || mode === 'same-origin') return true;
  const origin = exchange.requestHeader('origin');
  const allowed = exchange.header('access-control-allow-origin');
  return mode === 'cors' && origin !== undefined && (allowed === '*' || allowed === origin);
}
