// The options of `deflate()`: their types, defaults and checks.
import type { CodecOptions } from '../codecs/codec.js';
import { CODING_NAMES, type Coding } from '../codecs/codings.js';
import { checkRule, type DictionaryOptions } from '../dictionary/options.js';
import type { DictionaryRule } from '../dictionary/rule.js';
import type { UserFilter } from '../http/exchange.js';
import { isCompressible, type TypeTest } from '../http/media-types.js';
import {
  byteSize,
  type Check,
  type Checks,
  checkOptions,
  integer,
  invalid,
  listOf,
  oneOf,
} from '../util/validate.js';

const ETAG_MODES = ['suffix', 'weak', 'keep', 'remove'] as const;
const ENGINES = ['zlib', 'fflate'] as const;

export type EtagMode = (typeof ETAG_MODES)[number];
type Engine = (typeof ENGINES)[number];

/** Names on `res.locals` for the figures of a compressed response. */
export interface NoteNames {
  input?: string | undefined;
  output?: string | undefined;
  ratio?: string | undefined;
}

export interface CacheOptions {
  /**
   * The most memory for bodies and their compressed forms.
   * @default '16mb'
   */
  maxBytes?: number | string | undefined;
  /**
   * Compress hot entries again at the top level, off the main thread.
   * @default false
   */
  recompress?: boolean | undefined;
}

/** The options of every entry. Each adds `filter`, with its host's arguments. */
export interface CommonOptions {
  /**
   * For gzip and deflate, from 1 (fastest) to 9 (smallest). zlib's 0 (store) and -1 (default) work too.
   * @default 6
   * @example deflate({ level: 1 })
   */
  level?: number | undefined;
  /**
   * Memory for the gzip and deflate compressor, from 1 to 9.
   * @default 9
   * @example deflate({ memLevel: 8 })
   */
  memLevel?: number | undefined;
  /**
   * The gzip and deflate window as a power of two, from 1 to 15. Below 9 is raised to 9.
   * @default 15
   * @example deflate({ windowBits: 12 })
   */
  windowBits?: number | undefined;
  /**
   * Streamed output is written in fragments of at most this many bytes. Below 64 is raised to 64.
   * @default 8096
   * @example deflate({ bufferSize: 65536 })
   */
  bufferSize?: number | undefined;
  /**
   * The media types to compress. `'default'` stands for the default types, and `'!type'` takes one out. A wildcard for
   * both type and subtype means every response, typed or not.
   * @default what the `compressible` package accepts, with JSON lines and YAML; application/octet-stream if it shrinks
   * @example deflate({ types: ['default', 'multipart/mixed', '!text/csv'] })
   */
  types?: readonly string[] | undefined;
  /**
   * A body known to be smaller than this stays plain.
   * @default 1024
   * @example deflate({ threshold: '4kb' })
   */
  threshold?: number | string | undefined;
  /**
   * Extra names on `res.locals` for the figures. A string names the ratio.
   * @example deflate({ notes: { input: 'instream', output: 'outstream', ratio: 'ratio' } })
   */
  notes?: string | NoteNames | undefined;
  /**
   * What happens to the ETag of a compressed response.
   * @default 'suffix'
   * @example deflate({ etag: 'weak' })
   */
  etag?: EtagMode | undefined;
  /**
   * The codings on offer. The client's q-values win, and this order breaks ties.
   * @default ['gzip']
   * @example deflate({ encodings: ['zstd', 'br', 'gzip'] })
   */
  encodings?: readonly Coding[] | undefined;
  /**
   * `quality` is from 0 to 11.
   * @default { quality: 4 }
   * @example deflate({ encodings: ['br', 'gzip'], brotli: { quality: 5 } })
   */
  brotli?: { quality?: number | undefined } | undefined;
  /**
   * `level` is from 1 to 22.
   * @default { level: 3 }
   * @example deflate({ encodings: ['zstd', 'gzip'], zstd: { level: 6 } })
   */
  zstd?: { level?: number | undefined } | undefined;
  /**
   * What makes gzip and deflate: `node:zlib`, or fflate in pure JavaScript.
   * @default 'zlib'
   * @example deflate({ engine: 'fflate' })
   */
  engine?: Engine | undefined;
  /**
   * Keeps the compressed form of bodies that repeat. `true` is a cache of 16 MB that the whole process shares.
   * @default true
   * @example deflate({ cache: false })
   */
  cache?: boolean | CacheOptions | undefined;
  /**
   * Compresses a user's own responses even when another site asks for them. That site can then learn secrets from their
   * sizes (BREACH).
   * @default false
   * @example deflate({ crossOrigin: true })
   */
  crossOrigin?: boolean | undefined;
  /**
   * Adds 1 to this many bytes to gzip and zstd output, which slows a BREACH attack.
   * @default 0
   * @example deflate({ padding: 32 })
   */
  padding?: number | undefined;
  /**
   * Treats the levels as ceilings, and steps down while the process is behind. The notes give the `level` used.
   * @default false
   * @example deflate({ adaptive: true })
   */
  adaptive?: boolean | undefined;
  /**
   * Sends a browser that holds one of these dictionaries only what is new (RFC 9842).
   * @default []
   * @example deflate({ dictionaries: [{ match: '/assets/app.*.js', content: [lastRelease] }] })
   */
  dictionaries?: readonly DictionaryOptions[] | undefined;
}

type Defined<T> = { [Key in keyof T]-?: Exclude<T[Key], undefined> };

/**
 * The options after checking: sizes are numbers, and short forms are spelt out. Every one of `CommonOptions` is
 * required here, so a new option does not compile until it is in `DEFAULTS` and in `CHECKS`.
 */
interface CheckedOptions extends Defined<Omit<CommonOptions, 'types' | 'notes' | 'dictionaries'>> {
  types: readonly string[] | undefined;
  filter: UserFilter | undefined;
  threshold: number;
  notes: NoteNames | undefined;
  brotli: CodecOptions['brotli'];
  zstd: CodecOptions['zstd'];
  cache: boolean | { maxBytes: number; recompress: boolean };
  dictionaries: readonly DictionaryRule[];
}

/** The public options, and those that only an entry sets. */
export interface AllOptions extends CheckedOptions, CodecOptions {
  /** For requests without Accept-Encoding. */
  assumedCoding: Coding | undefined;
  /** Applies where `types` is not given. */
  defaultTypes: TypeTest;
  /** Code that works with `compression` may copy a Content-Length onto the decoded body, since that sends none. */
  omitsLength: boolean;
  /** Some clients decode the absent body of a HEAD, or need its length. They work with `compression`, which does this. */
  leavesHeadPlain: boolean;
  /** For a Fastify route. It works as the flag `no-gzip`, but no rule can remove it, since the route may hold secrets. */
  isOff: boolean;
}

export const CACHE_DEFAULTS = { maxBytes: 16 * 1024 * 1024, recompress: false };

export const DEFAULTS = {
  level: 6,
  memLevel: 9,
  windowBits: 15,
  bufferSize: 8096,
  types: undefined,
  filter: undefined,
  threshold: 1024,
  notes: undefined,
  etag: 'suffix',
  encodings: ['gzip'],
  brotli: { quality: 4 },
  zstd: { level: 3 },
  engine: 'zlib',
  cache: true,
  crossOrigin: false,
  padding: 0,
  adaptive: false,
  dictionaries: [],
  strategy: 0,
  brotliParams: {},
  assumedCoding: undefined,
  defaultTypes: isCompressible,
  omitsLength: false,
  leavesHeadPlain: false,
  isOff: false,
} as const satisfies AllOptions;

export function isMediaRange(text: string): boolean {
  return /^(?:\*\/\*|[\w!#$&^.+-]+\/(?:\*|[\w!#$&^.+-]+))$/.test(text);
}

const typeEntry: Check<string> = (value, name) => {
  if (value === 'default') return value;
  if (typeof value === 'string' && isMediaRange(value.replace(/^!/, ''))) return value.toLowerCase();
  throw invalid(
    name,
    value,
    "a media type such as 'text/html', 'text/*' or '*/*', one after a '!', or 'default'",
  );
};

const noteName: Check<string> = (value, name) => {
  if (typeof value === 'string' && !['', 'deflate', 'inflate', '__proto__'].includes(value)) return value;
  throw invalid(name, value, "a name for res.locals other than 'deflate' and 'inflate'");
};

export function isFilter(value: unknown): value is UserFilter {
  return typeof value === 'function';
}

const CHECKS: Checks<CheckedOptions> = {
  level: integer(-1, 9),
  memLevel: integer(1, 9),
  windowBits: (value, name) => Math.max(9, integer(1, 15)(value, name)),
  bufferSize: (value, name) => Math.max(64, integer(1)(value, name)),
  types: listOf(typeEntry),
  filter(value, name) {
    if (isFilter(value)) return value;
    throw invalid(name, value, 'a function');
  },
  threshold: byteSize,
  notes: (value, name) =>
    typeof value === 'string'
      ? { ratio: noteName(value, name) }
      : checkOptions<NoteNames>(value, { input: noteName, output: noteName, ratio: noteName }, name),
  etag: oneOf(ETAG_MODES),
  encodings(value, name) {
    const codings = [...new Set(listOf(oneOf(CODING_NAMES))(value, name))];
    if (codings.length > 0) return codings;
    throw invalid(name, value, `a list with at least one of ${CODING_NAMES.join(', ')}`);
  },
  brotli: (value, name) => ({
    ...DEFAULTS.brotli,
    ...checkOptions(value, { quality: integer(0, 11) }, name),
  }),
  zstd: (value, name) => ({ ...DEFAULTS.zstd, ...checkOptions(value, { level: integer(1, 22) }, name) }),
  engine: oneOf(ENGINES),
  cache(value, name) {
    if (typeof value === 'boolean') return value;
    if (typeof value !== 'object') throw invalid(name, value, 'true, false or an object');
    return {
      ...CACHE_DEFAULTS,
      ...checkOptions(value, { maxBytes: byteSize, recompress: oneOf([true, false]) }, name),
    };
  },
  crossOrigin: oneOf([true, false]),
  padding: integer(0, 65535),
  adaptive: oneOf([true, false]),
  dictionaries: listOf(checkRule),
};

/** Checks the options that are named, and returns only those. */
export function checkDeflateOptions(options: unknown): Partial<CheckedOptions> {
  return checkOptions(options, CHECKS);
}
