import { isUint8Array } from 'node:util/types';
import { meetsCondition } from '../env/append-vary.js';
import { requestPath } from '../env/attributes.js';
import { getEnv } from '../env/flags.js';
import { mediaType } from '../http/headers.js';
import { addVary } from '../http/vary.js';
import { inflateRequestWith } from '../inflate/request.js';
import { inflateResponseIf } from '../inflate/response.js';
import { deflate } from '../node/deflate.js';
import { NodeExchange } from '../node/exchange.js';
import { beforeHead } from '../node/response/head.js';
import type { Middleware, Request, Response } from '../node/types.js';
import { checkOptions, invalid } from '../util/validate.js';
import { Config, type Section } from './compile.js';
import { type IgnoredDirective, warnOf } from './ignored.js';
import { parse } from './parse.js';
import { filtersFor, mergeScopes, type VaryRule } from './scope.js';
import { type Target, targetOf } from './sections.js';

export interface ApacheOptions {
  /**
   * The folder that `/` stood for in Apache, to which Directory sections are matched. It need not exist.
   * @default the text's DocumentRoot
   * @example fromApacheConfig(text, { documentRoot: '/var/www/html' })
   */
  documentRoot?: string;
}

export type ApacheMiddleware = Middleware & {
  /** The directives that are not carried out, in the order of the text. */
  readonly ignored: readonly IgnoredDirective[];
};

/** Apache leaves bodies of up to 68 bytes alone. */
const THRESHOLD = 69;

/**
 * Runs the compression directives of an Apache configuration.
 * @example app.use(fromApacheConfig(readFileSync('deflate.conf')));
 */
export function fromApacheConfig(text: string | Uint8Array, options: ApacheOptions = {}): ApacheMiddleware {
  if (typeof text !== 'string' && !isUint8Array(text)) throw invalid('text', text, 'a string or a Buffer');
  const { documentRoot } = checkOptions<ApacheOptions>(options, { documentRoot: checkPath });
  const config = new Config(parse(text), documentRoot);
  warnOf(config.ignored);

  const { top, sections } = config;
  const deflateAll = deflate({ ...config.options, threshold: THRESHOLD, types: ['*/*'] });
  // These only narrow `deflateAll`, so that all sections share its cache.
  const typeLists = [top, ...sections.map(({ scope }) => scope)].map(({ types }) => types.get('deflate'));
  const narrowTo = new Map(typeLists.map((types) => [types, types && deflate({ types })]));

  const middleware: Middleware = (req, res, next) => {
    const target = targetOf(requestPath(req));
    const covering = sections.filter((section) => covers(section, target));
    const scope =
      covering.length === 0 ? top : mergeScopes([top, ...covering.map((section) => section.scope)]);
    // None of these steps waits. Only a conflict with an earlier `deflate()` can fail one.
    let conflict: unknown;
    const run = (step: Middleware | undefined): void =>
      step?.(req, res, (error) => {
        conflict ??= error;
      });

    for (const rule of scope.envRules) run(rule);
    // In Apache, SetEnv comes after the rules, and yields to what they have set.
    for (const [name, value] of scope.env) {
      if (value !== undefined && !getEnv(req).has(name)) getEnv(req).set(name, value);
    }
    if (scope.varyRules.length > 0) beforeHead(res, () => applyVary(req, res, scope.varyRules));

    const output = filtersFor(scope.output, target.fileName);
    const narrow = output.includes('deflate') ? undefined : narrowTo.get(scope.types.get('deflate'));
    if (narrow || output.includes('deflate')) run(deflateAll);
    run(narrow);

    const { limit: _, ...ratioLimits } = scope.limits;
    const inflatedTypes = scope.types.get('inflate');
    if (output.includes('inflate')) run(inflateResponseIf(() => true, ratioLimits));
    else if (inflatedTypes)
      run(
        inflateResponseIf(
          () => inflatedTypes.includes(mediaType(new NodeExchange(req, res).header('content-type')) ?? ''),
          ratioLimits,
        ),
      );

    if (conflict || !filtersFor(scope.input, target.fileName).includes('deflate')) next(conflict);
    else inflateRequestWith(scope.limits)(req, res, next);
  };
  return Object.assign(middleware, { ignored: config.ignored });
}

function covers(section: Section | undefined, target: Target): boolean {
  return !section || (section.selector.covers(target) && covers(section.parent, target));
}

function applyVary(req: Request, res: Response, rules: readonly VaryRule[]): void {
  let always: string[] = [];
  for (const { isAlways, replaces, field, env } of rules) {
    if (!meetsCondition(req, env)) continue;
    if (replaces && isAlways) always = [];
    else if (replaces) res.removeHeader('Vary');
    if (field && isAlways) always.push(field);
    else if (field) addVary(new NodeExchange(req, res), field);
  }
  for (const field of always) addVary(new NodeExchange(req, res), field);
}

function checkPath(value: unknown, name: string): string {
  if (typeof value === 'string' && value !== '') return value;
  throw invalid(name, value, 'a path');
}
