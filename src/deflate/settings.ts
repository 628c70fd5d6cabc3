// What is derived from the options of a `deflate()` call.
import type { Codec } from '../codecs/codec.js';
import { AVAILABLE_CODINGS, CODING_NAMES, CODINGS, type Coding } from '../codecs/codings.js';
import { hasZstdDictionaries } from '../codecs/dcz.js';
import { assertHasCrc32 } from '../codecs/framing.js';
import type { DictionaryRule } from '../dictionary/rule.js';
import { isOneOf, type TypeTest, typeTestFor } from '../http/media-types.js';
import type { LoadLevel } from '../scheduling/load-level.js';
import { warnOnce } from '../util/errors.js';
import { invalid } from '../util/validate.js';
import { BodyCache } from './cache.js';
import { type Negotiate, negotiator } from './negotiate.js';
import { type AllOptions, CACHE_DEFAULTS, DEFAULTS } from './options.js';
import { OCTET_STREAM } from './sample.js';
import { createCodec, type Variant } from './variant.js';

/** One for the process, so that its memory does not grow with the number of routes. */
const defaultCache = new BodyCache(CACHE_DEFAULTS.maxBytes, CACHE_DEFAULTS.recompress);

function cacheFor(option: AllOptions['cache']): BodyCache | undefined {
  if (typeof option === 'object') return new BodyCache(option.maxBytes, option.recompress);
  return option ? defaultCache : undefined;
}

/** The options with their cache, codecs and negotiation. One instance serves all requests that have those options. */
export class Settings {
  readonly options: AllOptions;
  readonly cache: BodyCache | undefined;
  readonly negotiate: Negotiate;
  readonly allowsType: TypeTest;
  /** False if the user has chosen to compress downloads, by naming their type or with a `filter`. */
  readonly samplesDownloads: boolean;
  /** The codings that a response may get: those on offer, and gzip for `force-gzip`. */
  readonly codings: readonly Coding[];
  readonly rules: readonly DictionaryRule[];

  private readonly codecs = new Map<Variant, Codec[]>();
  private readonly overridden = new WeakMap<Settings, Settings>();

  constructor(
    private readonly named: Partial<AllOptions>,
    base?: Settings,
    cache?: BodyCache,
  ) {
    assertHasCrc32();
    const options = { ...(base?.options ?? DEFAULTS), ...named };
    const suitsPadding = (coding: Coding): boolean =>
      options.padding === 0 || Boolean(CODINGS[coding].padding);
    const { assumedCoding } = options;
    const usable = usableCodings(options.encodings);
    // Padding rules out the codings that another `deflate()` has listed. In a single call, the two are a mistake.
    const offered = usable.filter(suitsPadding);
    if (!base && offered.length < usable.length) throw paddingConflict(options);
    if (options.engine === 'fflate' && options.windowBits < 15) {
      throw invalid('windowBits', options.windowBits, "15 with engine 'fflate'");
    }
    this.options = options;
    // Each `deflate()` that gives options for `cache` makes one, which is then handed to the settings that are merged from it.
    this.cache = base ? cache : cacheFor(options.cache);
    this.negotiate = negotiator(
      offered,
      assumedCoding && suitsPadding(assumedCoding) ? assumedCoding : undefined,
    );
    const { types, defaultTypes, filter } = options;
    this.allowsType = types ? typeTestFor(types, defaultTypes) : defaultTypes;
    this.samplesDownloads = !filter && !isOneOf(types ?? [])(OCTET_STREAM);
    this.codings = [...new Set<Coding>([...offered, 'gzip'])];
    this.rules = usableRules(options.dictionaries);
  }

  /** Returns `base` with the options that this instance names put over it. Throws if the two conflict. */
  mergedOver(base: Settings): Settings {
    if (base === this) return this;
    let merged = this.overridden.get(base);
    if (!merged) {
      const cache = 'cache' in this.named ? this.cache : base.cache;
      merged = new Settings({ ...base.named, ...this.named }, base, cache);
      const { encodings, padding } = this.named;
      // This call asks for nothing but codings that an earlier one's padding rules out.
      if (!padding && merged.options.padding > 0 && encodings?.every((coding) => !CODINGS[coding].padding))
        throw paddingConflict(merged.options);
      this.overridden.set(base, merged);
    }
    return merged;
  }

  codec(variant: Variant, loadLevel: LoadLevel = 0): Codec {
    const byLoadLevel = this.codecs.get(variant) ?? [];
    if (byLoadLevel.length === 0) this.codecs.set(variant, byLoadLevel);
    byLoadLevel[loadLevel] ??= createCodec(variant, this.options, loadLevel);
    return byLoadLevel[loadLevel];
  }
}

/** For an opt-out that a host has of its own. */
export const OFF = new Settings({ isOff: true });

function usableCodings(listed: readonly Coding[]): readonly Coding[] {
  const usable = listed.filter((coding) => AVAILABLE_CODINGS.includes(coding));
  const missing = listed.find((coding) => !usable.includes(coding));
  if (!missing) return listed;
  const reason = `Node ${process.version} has no ${missing}`;
  if (usable.length === 0) {
    const others = `${AVAILABLE_CODINGS.slice(0, -1).join(', ')} or ${AVAILABLE_CODINGS.at(-1)}`;
    throw invalid('encodings', listed, `a list with ${others}, since ${reason}`);
  }
  warnOnce(`MOD_DEFLATE_NO_${missing.toUpperCase()}`, `${reason}, so it is left out of encodings`);
  return usable;
}

function usableRules(listed: readonly DictionaryRule[]): readonly DictionaryRule[] {
  if (listed.length === 0 || hasZstdDictionaries()) return listed;
  warnOnce(
    'MOD_DEFLATE_NO_DICTIONARIES',
    `this runtime (Node ${process.version}) has no zstd dictionaries, so none is offered; they need Node 22.19 or 24.6`,
  );
  return [];
}

function paddingConflict({ encodings, padding }: AllOptions): TypeError {
  const paddable = CODING_NAMES.filter((coding) => CODINGS[coding].padding);
  return invalid('encodings', encodings, `only ${paddable.join(' and ')} with padding ${padding}`);
}
