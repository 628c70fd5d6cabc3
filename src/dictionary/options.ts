// The option `dictionaries` and its checks.
import { isUint8Array } from 'node:util/types';
import { isTrainedDictionary } from '../codecs/dcz.js';
import { type Check, checkOptions, invalid } from '../util/validate.js';
import { Dictionary, DictionaryRule } from './rule.js';

export interface DictionaryOptions {
  /**
   * The paths that these dictionaries are for, from the root of the site. `*` stands for any text, slashes too.
   * @example '/assets/app.*.js'
   */
  match: string;
  /** Without `serveAt`, the earlier releases. With it, the dictionary to serve and then any earlier ones. */
  content: Uint8Array | readonly Uint8Array[];
  /**
   * A path at which to serve the first `content`. Matching HTML links to it.
   * @default none: each matching response is offered as a dictionary for later ones
   * @example '/docs.dict'
   */
  serveAt?: string | undefined;
}

/** Allows only characters that are literal both in a URL and in a URL pattern, so that browsers match as we do. */
const PLAIN_PATH = /^(?!\/\/|.*\/\.\.?(?:\/|$))\/(?:[\w.~!$&',;=@/*-]|%[\da-f]{2})*$/i;

const pattern: Check<string> = (value, name) => {
  if (typeof value === 'string' && PLAIN_PATH.test(value)) return value;
  throw invalid(name, value, 'a percent-encoded path from /, with * as its only pattern syntax');
};

const path: Check<string> = (value, name) => {
  if (typeof value === 'string' && PLAIN_PATH.test(value) && !value.includes('*')) return value;
  throw invalid(name, value, "a percent-encoded path from /, such as '/docs.dict'");
};

const dictionary: Check<Dictionary> = (value, name) => {
  if (!isUint8Array(value) || value.length === 0) {
    throw invalid(
      name,
      typeof value === 'string' ? value.slice(0, 40) : value,
      'a Buffer or Uint8Array that is not empty',
    );
  }
  if (!isTrainedDictionary(value)) return new Dictionary(value);
  throw new TypeError(
    `mod-deflate: ${name} is in the format of zstd --train, which browsers would take as raw bytes; use typical content itself`,
  );
};

const dictionaries: Check<Dictionary[]> = (value, name) =>
  Array.isArray(value)
    ? value.map((each, at) => dictionary(each, `${name}[${at}]`))
    : [dictionary(value, name)];

export const checkRule: Check<DictionaryRule> = (value, name) => {
  const { match, content, serveAt } = checkOptions(
    value,
    { match: pattern, content: dictionaries, serveAt: path },
    name,
  );
  if (match === undefined) throw invalid(`${name}.match`, match, 'a path');
  if (!content) throw invalid(`${name}.content`, content, 'a Buffer, or a list of them');
  const [first] = content;
  if (serveAt === undefined) return new DictionaryRule(match, content, undefined);
  if (first) return new DictionaryRule(match, content, { path: serveAt, dictionary: first });
  throw invalid(`${name}.content`, [], 'a dictionary to serve at serveAt');
};
