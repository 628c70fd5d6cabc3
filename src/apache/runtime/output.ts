// Apache's output filters, as the settings of `deflate()`.

import type { DeflateFilter, LateOptions } from '../../deflate/filter.js';
import type { CommonOptions } from '../../deflate/options.js';
import type { Settings } from '../../deflate/settings.js';
import { FLAG_NAMES, type FlagName, isFlagOn } from '../../env/flags.js';
import { mountDeflate, settingsOf } from '../../node/deflate.js';
import { flagsOf, readFlag } from '../../node/env/get-env.js';
import { typeOf } from '../../node/exchange.js';
import type { Request, Response } from '../../node/types.js';
import type { ModuleSettings } from '../compile/handler.js';
import { namesOf } from '../compile/media-types.js';
import { isTypeOfFile } from './file-types.js';

/** Apache leaves bodies of up to 68 bytes alone. */
const THRESHOLD = 69;
const BROTLI_QUALITY = 5;
const [GZIP, BROTLI] = ['deflate', 'brotli_compress'];
const ALL_TYPES = ['*/*'];

const ANY_TYPE = settingsOf({ types: ALL_TYPES });
const NO_TYPE = settingsOf({ types: [] });

/** What the configuration says of one request's response. */
export interface ResponseRules {
  /** The filters that apply to every type. They run before those in `typesByFilter`. */
  readonly filters: readonly string[];
  readonly typesByFilter: ReadonlyMap<string, readonly string[]>;
  readonly extensions: readonly string[];
  readonly declaredType: string | undefined;
}

/** The DEFLATE and BROTLI_COMPRESS filters of one site. */
export class OutputFilters {
  private readonly forGzip: CommonOptions;
  private readonly forBoth: CommonOptions;
  /** What a request starts with, by its filters and their types. Those come from the configuration alone. */
  private readonly initial = new Map<string, Settings>();
  private readonly chosen: Record<'gzip' | 'brotli' | 'either', Settings>;

  constructor(settings: ModuleSettings, common: CommonOptions) {
    const { brotli = { quality: BROTLI_QUALITY }, etag = 'suffix', notes = {} } = settings.brotli ?? {};
    this.forGzip = { threshold: THRESHOLD, ...settings.deflate, ...common };
    // The handler must not see the ETag suffix of either coding.
    this.forBoth = { ...this.forGzip, encodings: ['br', 'gzip'], etag: 'suffix', brotli };
    const gzip = { types: ALL_TYPES, etag: settings.deflate?.etag ?? 'suffix' };
    this.chosen = {
      gzip: settingsOf({ ...gzip, encodings: ['gzip'] }),
      either: settingsOf({ ...gzip, encodings: ['gzip', 'br'] }),
      brotli: settingsOf({ encodings: ['br'], types: ALL_TYPES, threshold: 0, etag, notes }),
    };
  }

  /** Throws if the settings conflict with those of an earlier `deflate()`. */
  start(req: Request, res: Response, rules: ResponseRules): void {
    const { filters, typesByFilter } = rules;
    const isUsed = (name: string): boolean => filters.includes(name) || typesByFilter.has(name);
    const hasBrotli = isUsed(BROTLI);
    if (!hasBrotli && !isUsed(GZIP)) return;
    // These hold until `choose` knows the type. They tell the filter which ranges cannot be of a compressed copy.
    const types = [GZIP, BROTLI].flatMap((name) =>
      filters.includes(name) ? ALL_TYPES : (typesByFilter.get(name) ?? []),
    );
    const key = `${hasBrotli} ${types}`;
    const settings =
      this.initial.get(key) ?? settingsOf({ ...(hasBrotli ? this.forBoth : this.forGzip), types });
    this.initial.set(key, settings);
    const { filter } = mountDeflate(req, res, settings);
    // Each filter has its own types and flags, so the choice between them waits for the headers.
    if (hasBrotli || rules.declaredType !== undefined)
      filter.beforeDecision(() => this.choose(req, res, rules, hasBrotli, filter));
  }

  /** Returns the settings of the filter that Apache would use. */
  private choose(
    req: Request,
    res: Response,
    rules: ResponseRules,
    hasBrotli: boolean,
    filter: DeflateFilter,
  ): LateOptions | undefined {
    if (!hasBrotli && typeInApache(res, rules) === typeOf(res)) return undefined;
    const chain = chainFor(req, res, rules).filter((name) => name === GZIP || !filter.isPadded);
    if (chain.length === 0) return { settings: NO_TYPE, settledFlags: [] };
    if (picksBrotli(req, chain, filter.acceptance().named)) {
      // In Apache's rules these flags speak of gzip alone. Those that the application set hold for brotli too.
      const settledFlags = FLAG_NAMES.filter((name) => flagsOf(req).fromConfig.has(name));
      return { settings: this.chosen.brotli, settledFlags };
    }
    // The 200 of this 304 may have had a type that only brotli takes.
    const mayBeEither = res.statusCode === 304 && !typeOf(res) && chain.includes(BROTLI);
    const settings = hasBrotli ? this.chosen[mayBeEither ? 'either' : 'gzip'] : ANY_TYPE;
    // `chainFor` has tested this flag against Apache's type, which may differ from the Content-Type.
    return { settings, settledFlags: ['gzip-only-text/html'] };
  }
}

function hasFlag(req: Request, name: FlagName): boolean {
  return isFlagOn(name, readFlag(req, name));
}

export function typeInApache(res: Response, { declaredType, extensions }: ResponseRules): string | undefined {
  const sent = typeOf(res);
  if (declaredType === undefined || (sent && namesOf(declaredType).includes(sent))) return sent;
  return isTypeOfFile(sent, extensions) ? declaredType : sent;
}

/** Returns the compressing filters that apply to this response's type and flags, in order. */
function chainFor(req: Request, res: Response, rules: ResponseRules): string[] {
  const type = typeInApache(res, rules);
  // Frameworks usually remove the Content-Type of a 304.
  const isUnknown = res.statusCode === 304 && type === undefined;
  const byType = [...rules.typesByFilter].filter(([, types]) => isUnknown || types.includes(type ?? ''));
  const onlyHtml = hasFlag(req, 'gzip-only-text/html') && type !== 'text/html' && !isUnknown;
  const allowsGzip = !hasFlag(req, 'no-gzip') && !onlyHtml;
  const allowsBrotli = readFlag(req, 'no-brotli') === undefined;
  return [...rules.filters, ...byType.map(([filter]) => filter)].filter((filter) =>
    filter === GZIP ? allowsGzip : filter === BROTLI && allowsBrotli,
  );
}

/** The first filter whose coding the client names wins, whatever the q-values. */
function picksBrotli(req: Request, chain: readonly string[], named: readonly string[]): boolean {
  if (!chain.includes(GZIP)) return true;
  if (!chain.includes(BROTLI) || !named.includes('br')) return false;
  return chain[0] === BROTLI || (!hasFlag(req, 'force-gzip') && !named.includes('gzip'));
}
