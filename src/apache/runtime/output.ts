// Apache's chain of output filters, as calls of `deflate()` that override one another.

import { deflate } from '../../node/deflate.js';
import { getEnv, readFlag } from '../../node/env/get-env.js';
import { requestHeader, typeOf } from '../../node/exchange.js';
import { beforeHead } from '../../node/response/head.js';
import type { Middleware, Request, Response } from '../../node/types.js';
import { GZIP_FLAGS } from '../compile/env-rules.js';
import type { ModuleSettings } from '../compile/handler.js';
import { namesOf } from '../compile/media-types.js';
import { isTypeOfFile } from './file-types.js';

/** Apache leaves bodies of up to 68 bytes alone. */
const THRESHOLD = 69;
const BROTLI_QUALITY = 5;
const [GZIP, BROTLI] = ['deflate', 'brotli_compress'];

const BASE = deflate({ threshold: THRESHOLD, types: ['*/*'] });
const ANY_TYPE = deflate({ types: ['*/*'] });
const NO_TYPE = deflate({ types: [] });
const BOTH_CODINGS = deflate({ encodings: ['gzip', 'br'] });
const typeLimiters = new WeakMap<readonly string[], Middleware>();

/** What the configuration says of one request's response. */
export interface ResponseRules {
  /** The filters for any type. They come before the others. */
  readonly filters: readonly string[];
  readonly typesByFilter: ReadonlyMap<string, readonly string[]>;
  readonly extensions: readonly string[];
  readonly declaredType: string | undefined;
  /** The flags of DEFLATE that the application had set before our rules ran. */
  readonly givenFlags: readonly string[];
}

/** Runs a step that does not wait. */
export type Run = (step: Middleware) => void;

/** One server's compression. */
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
    this.useGzip = deflate({ encodings: ['gzip'], etag: settings.deflate?.etag ?? 'suffix' });
    this.useBrotli = deflate({ encodings: ['br'], threshold: 0, etag, notes });
  }

  start(req: Request, res: Response, rules: ResponseRules, run: Run): void {
    const { filters, typesByFilter } = rules;
    const hasBrotli = filters.includes(BROTLI) || typesByFilter.has(BROTLI);
    const types = filters.includes(GZIP) ? undefined : typesByFilter.get(GZIP);
    if (!hasBrotli && !types && !filters.includes(GZIP)) return;
    const mount = (): void => {
      run(BASE);
      run(this.gzipSettings);
      if (hasBrotli) run(this.offerBrotli);
      else if (types) run(limitToTypes(types));
    };
    if (!hasBrotli && rules.declaredType === undefined) {
      mount();
      return;
    }

    // Each filter has its own types and flags, so the choice waits for the headers.
    const ownFlags = flagsOfConfig(req, rules);
    aroundDecision(req, res, mount, () => {
      if (!hasBrotli && typeInApache(res, rules) === typeOf(res)) return [];
      const chain = chainFor(req, res, rules);
      if (chain.length === 0) {
        run(NO_TYPE);
        return [];
      }
      if (picksBrotli(req, chain)) {
        run(this.useBrotli);
        // For `deflate()` these hold in every coding. In Apache's rules they speak of gzip alone.
        return [...ownFlags];
      }
      run(hasBrotli ? this.useGzip : ANY_TYPE);
      // Its 200 may have had a type that only brotli takes.
      if (res.statusCode === 304 && !typeOf(res) && chain.includes(BROTLI)) run(BOTH_CODINGS);
      // It has been judged by Apache's type.
      return ['gzip-only-text/html'];
    });
  }
}

/** Those that our rules have set, less any that the application goes on to set as well. */
function flagsOfConfig(req: Request, { givenFlags }: ResponseRules): ReadonlySet<string> {
  const env = getEnv(req);
  const own = new Set(GZIP_FLAGS.filter((name) => env.has(name) && !givenFlags.includes(name)));
  const { set } = env;
  const setAsApplication = (name: string, value: string): Map<string, string> => {
    own.delete(name);
    return set.call(env, name, value);
  };
  if (own.size > 0) Object.defineProperty(env, 'set', { value: setAsApplication, configurable: true });
  return own;
}

/** Calls `choose` just before the mounted `deflate()` decides. It returns the flags to hide from that decision. */
function aroundDecision(req: Request, res: Response, mount: () => void, choose: () => string[]): void {
  const env = getEnv(req);
  let hidden: [string, string][] = [];
  // Hooks run from the last to the first.
  beforeHead(res, () => {
    for (const [name, value] of hidden) env.set(name, value);
  });
  mount();
  beforeHead(res, () => {
    const names = choose();
    hidden = [...env].filter(([name]) => names.includes(name));
    for (const name of names) env.delete(name);
  });
}

function limitToTypes(types: readonly string[]): Middleware {
  const narrow = typeLimiters.get(types) ?? deflate({ types });
  typeLimiters.set(types, narrow);
  return narrow;
}

export function typeInApache(res: Response, { declaredType, extensions }: ResponseRules): string | undefined {
  const sent = typeOf(res);
  if (declaredType === undefined || (sent && namesOf(declaredType).includes(sent))) return sent;
  return isTypeOfFile(sent, extensions) ? declaredType : sent;
}

/** The compressors that this response's type and flags leave, in order. */
function chainFor(req: Request, res: Response, rules: ResponseRules): string[] {
  const type = typeInApache(res, rules);
  // A 304 has seldom kept its type.
  const isUnknown = res.statusCode === 304 && type === undefined;
  const byType = [...rules.typesByFilter].filter(([, types]) => isUnknown || types.includes(type ?? ''));
  const onlyHtml = readFlag(req, 'gzip-only-text/html') === '1' && type !== 'text/html' && !isUnknown;
  const allowsGzip = readFlag(req, 'no-gzip') === undefined && !onlyHtml;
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
  return chain[0] === BROTLI || (readFlag(req, 'force-gzip') === undefined && !ACCEPTS_GZIP.test(accepted));
}
