// Runs Apache's output filters, as calls of `deflate()` whose options override one another.

import { FLAG_NAMES, type FlagName, isFlagOn } from '../../env/flags.js';
import { deflate, filterOf } from '../../node/deflate.js';
import { getEnv, readFlag } from '../../node/env/get-env.js';
import { requestHeader, typeOf } from '../../node/exchange.js';
import type { Middleware, Request, Response } from '../../node/types.js';
import type { ModuleSettings } from '../compile/handler.js';
import { namesOf } from '../compile/media-types.js';
import { isFromConfig } from './config-flags.js';
import { isTypeOfFile } from './file-types.js';

/** Apache leaves bodies of up to 68 bytes alone. */
const THRESHOLD = 69;
const BROTLI_QUALITY = 5;
const [GZIP, BROTLI] = ['deflate', 'brotli_compress'];

const BASE = deflate({ threshold: THRESHOLD, types: ['*/*'] });
const ANY_TYPE = deflate({ types: ['*/*'] });
const NO_TYPE = deflate({ types: [] });
const BOTH_CODINGS = deflate({ encodings: ['gzip', 'br'] });
/** By their lists of types, which come from the configuration alone. */
const typeLimiters = new Map<string, Middleware>();

/** What the configuration says of one request's response. */
export interface ResponseRules {
  /** The filters that apply to every type. They run before those in `typesByFilter`. */
  readonly filters: readonly string[];
  readonly typesByFilter: ReadonlyMap<string, readonly string[]>;
  readonly extensions: readonly string[];
  readonly declaredType: string | undefined;
}

/** Runs a synchronous middleware on the current request. */
export type Run = (step: Middleware) => void;

/** The DEFLATE and BROTLI_COMPRESS filters of one site. */
export class OutputFilters {
  private readonly gzipSettings: Middleware;
  private readonly offerBrotli: Middleware;
  private readonly useGzip: Middleware;
  private readonly useBrotli: Middleware;

  constructor(settings: ModuleSettings) {
    const { brotli = { quality: BROTLI_QUALITY }, etag = 'suffix', notes = {} } = settings.brotli ?? {};
    this.gzipSettings = deflate({ ...settings.deflate });
    // The handler must not see the ETag suffix of either coding.
    this.offerBrotli = deflate({ encodings: ['br', 'gzip'], etag: 'suffix', brotli });
    this.useGzip = deflate({ encodings: ['gzip'], types: ['*/*'], etag: settings.deflate?.etag ?? 'suffix' });
    this.useBrotli = deflate({ encodings: ['br'], types: ['*/*'], threshold: 0, etag, notes });
  }

  start(req: Request, res: Response, rules: ResponseRules, run: Run): void {
    const { filters, typesByFilter } = rules;
    const hasBrotli = filters.includes(BROTLI) || typesByFilter.has(BROTLI);
    const types = filters.includes(GZIP) ? undefined : typesByFilter.get(GZIP);
    if (!hasBrotli && !types && !filters.includes(GZIP)) return;
    run(BASE);
    run(this.gzipSettings);
    if (hasBrotli) run(this.offerBrotli);
    // This holds until `choose` knows the type. It tells the filter which ranges cannot be of a compressed copy.
    if (!filters.includes(GZIP) && !filters.includes(BROTLI))
      run(limitToTypes([...(types ?? []), ...(typesByFilter.get(BROTLI) ?? [])]));

    // Each filter has its own types and flags, so the choice between them waits for the headers.
    const filter = filterOf(res);
    if (!filter || (!hasBrotli && rules.declaredType === undefined)) return;
    // If a request meets two configurations, the first has the last word, as its filters are nearer to the client.
    const earlier = filter.beforeDecision;
    filter.beforeDecision = () => {
      const settled = this.choose(req, res, rules, hasBrotli, run);
      return earlier?.() ?? settled;
    };
  }

  /** Overrides the options with those of the filter that Apache would use. Returns the flags that this has settled. */
  private choose(
    req: Request,
    res: Response,
    rules: ResponseRules,
    hasBrotli: boolean,
    run: Run,
  ): FlagName[] {
    if (!hasBrotli && typeInApache(res, rules) === typeOf(res)) return [];
    const chain = chainFor(req, res, rules);
    if (chain.length === 0) {
      run(NO_TYPE);
      return [];
    }
    if (picksBrotli(req, chain)) {
      run(this.useBrotli);
      // In Apache's rules these flags speak of gzip alone. Those that the application set hold for brotli too.
      return FLAG_NAMES.filter((name) => isFromConfig(getEnv(req), name));
    }
    run(hasBrotli ? this.useGzip : ANY_TYPE);
    // The 200 of this 304 may have had a type that only brotli takes.
    if (res.statusCode === 304 && !typeOf(res) && chain.includes(BROTLI)) run(BOTH_CODINGS);
    // `chainFor` has tested this flag against Apache's type, which may differ from the Content-Type.
    return ['gzip-only-text/html'];
  }
}

function hasFlag(req: Request, name: FlagName): boolean {
  return isFlagOn(name, readFlag(req, name));
}

function limitToTypes(types: readonly string[]): Middleware {
  const key = types.join();
  const narrow = typeLimiters.get(key) ?? deflate({ types });
  typeLimiters.set(key, narrow);
  return narrow;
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

const accepting = (coding: string): RegExp =>
  new RegExp(String.raw`(?:^|,)\s*${coding}\s*(?:,|$|;(?!\s*q=0(?:\.0*)?\s*(?:,|$)))`, 'i');
const [ACCEPTS_GZIP, ACCEPTS_BROTLI] = [accepting('gzip'), accepting('br')];

/** The first filter whose coding the client accepts wins, whatever the q-values. */
function picksBrotli(req: Request, chain: readonly string[]): boolean {
  if (!chain.includes(GZIP)) return true;
  const accepted = requestHeader(req, 'accept-encoding') ?? '';
  if (!chain.includes(BROTLI) || !ACCEPTS_BROTLI.test(accepted)) return false;
  return chain[0] === BROTLI || (!hasFlag(req, 'force-gzip') && !ACCEPTS_GZIP.test(accepted));
}
