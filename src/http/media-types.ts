// Tests of media types.
import { posix } from 'node:path';
import compressible from 'compressible';
import { lookup } from 'mime-types';
import { type Exchange, pathOf } from './exchange.js';
import { EVENT_STREAM } from './headers.js';

/** Takes a media type in lower case and without parameters. */
export type TypeTest = (type: string | undefined) => boolean;

const JSON_LINES = /^application\/(?:x-)?(?:ndjson|jsonl|jsonlines|json-seq)$/;
const YAML = /^application\/(?:x-)?yaml$|\+yaml$/;

/** `compressible` knows neither JSON lines nor YAML. */
export const isCompressible: TypeTest = (type) =>
  type !== undefined && (compressible(type) === true || JSON_LINES.test(type) || YAML.test(type));

/**
 * A feed is an event stream or JSON lines. Feeds often stay open by the thousand, so their memory matters more than
 * their size.
 */
export const isFeed: TypeTest = (type) =>
  type === EVENT_STREAM || (type !== undefined && JSON_LINES.test(type));

/** Before there is a response, the extension in the request's target is all that tells of its type. */
export function likelyTypeOf(target: string): string | undefined {
  return lookup(posix.extname(pathOf(target))) || undefined;
}

/** Whether the response may turn out to pass `test`. Without an extension, only that for a media element will not. */
export function mayHaveType(exchange: Exchange, test: (type: string) => boolean): boolean {
  const type = likelyTypeOf(exchange.target);
  return type ? test(type) : !/^(?:audio|video)$/.test(exchange.requestHeader('sec-fetch-dest') ?? '');
}

/** Reads the option `types`. A list with nothing but exclusions takes them out of the default types. */
export function typeTestFor(types: readonly string[], isDefault: TypeTest): TypeTest {
  const excluded = types.filter((type) => type.startsWith('!')).map((type) => type.slice(1));
  const hasDefaults = types.includes('default') || (types.length > 0 && excluded.length === types.length);
  const isListed = isOneOf(types);
  const isExcluded = isOneOf(excluded);
  return (type) => (isListed(type) || (hasDefaults && isDefault(type))) && !isExcluded(type);
}

export function isOneOf(types: readonly string[]): TypeTest {
  const listed = new Set(types);
  if (listed.has('*/*')) return () => true;
  return (type) => type !== undefined && (listed.has(type) || listed.has(`${type.split('/', 1)[0]}/*`));
}
