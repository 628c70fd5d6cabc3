// The third stage: applies a compiled configuration to each request.

import type { CommonOptions } from '../../deflate/options.js';
import { FLAG_NAMES } from '../../env/flags.js';
import { addVary } from '../../http/headers.js';
import { meetsCondition } from '../../node/env/append-vary.js';
import { requestPath } from '../../node/env/attributes.js';
import { flagsOf } from '../../node/env/get-env.js';
import { NodeExchange, requestHeader, targetOf, typeOf } from '../../node/exchange.js';
import { inflateRequestWith } from '../../node/inflate-request.js';
import { inflateResponseIf } from '../../node/inflate-response.js';
import { beforeHead } from '../../node/response/head.js';
import type { Middleware, MountedRequest, NextFunction, Request, Response } from '../../node/types.js';
import { assertHost } from '../../util/mounting.js';
import { bareName } from '../compile/hosts.js';
import type { Scope } from '../compile/scope.js';
import type { Config, Site } from '../compile/sites.js';
import { declaredType, isTypeOfFile } from './file-types.js';
import { OutputFilters, type ResponseRules, typeInApache } from './output.js';
import { locate, MergedScopes, scopesCovering } from './scopes.js';

/** No DNS name is longer, and a pattern with several wildcards would be slow on a longer one. */
const MAX_NAME_LENGTH = 255;

/** The `next` for middleware that is synchronous and cannot fail. */
const goOn = (): void => {};

/** `common` applies to every site and coding. */
export function createMiddleware({ sites, siteNamed }: Config, common: CommonOptions): Middleware {
  const handlers = new Map(
    sites.map((site) => [site, handle.bind(undefined, site, new OutputFilters(site.settings, common))]),
  );
  return function apacheConfig(req, res, next) {
    assertHost(req, 'node');
    // With one site, the name need not be read.
    handlers.get(siteNamed(sites.length > 1 ? requestedName(req) : ''))?.(req, res, next);
  };
}

/** A whole URL in the request line overrides Host (RFC 9112, section 3.2.2). */
function requestedName(req: MountedRequest): string {
  const authority = /^https?:\/\/([^/?#]*)/i.exec(targetOf(req))?.[1];
  const name = bareName(authority ?? requestHeader(req, 'host') ?? '');
  return name.length > MAX_NAME_LENGTH ? '' : name;
}

function handle(site: Site, output: OutputFilters, req: Request, res: Response, next: NextFunction): void {
  const target = locate(requestPath(req), site);
  const { extensions } = target;
  const merged = new MergedScopes(scopesCovering(target, site.servers));
  const { scopes } = merged;
  const rules: ResponseRules = {
    filters: merged.valuesFor('output', extensions),
    typesByFilter: merged.mergeMaps(({ types }) => types),
    extensions,
    declaredType: declaredType(merged, extensions),
  };

  const flags = flagsOf(req);
  const notSetByApplication = FLAG_NAMES.filter((name) => !flags.has(name));
  for (const { envRules } of scopes) for (const rule of envRules) rule(req, res, goOn);
  // In Apache, SetEnv runs after the SetEnvIf rules, and does not overwrite what they have set.
  for (const [name, value] of merged.mergeMaps(({ env }) => env)) {
    if (value !== undefined && !flags.has(name)) flags.set(name, value);
  }
  for (const name of notSetByApplication) if (flags.has(name)) flags.fromConfig.add(name);

  // The following hooks run on the response in reverse order: AddEncoding, inflating, compressing and then Vary.
  if (scopes.some(({ varyRules }) => varyRules.length > 0))
    beforeHead(res, () => applyVary(req, res, scopes));
  try {
    output.start(req, res, rules);
  } catch (conflict) {
    next(conflict);
    return;
  }
  inflateOutput(req, res, rules, merged);
  const codings = merged.valuesFor('encoding', extensions);
  if (codings.length > 0) beforeHead(res, () => labelFile(res, codings, rules));

  if (merged.valuesFor('input', extensions).includes('deflate'))
    inflateRequestWith(merged.limits())(req, res, next);
  else next();
}

function inflateOutput(req: Request, res: Response, rules: ResponseRules, merged: MergedScopes): void {
  const isForAll = rules.filters.includes('inflate');
  const types = rules.typesByFilter.get('inflate');
  if (!isForAll && !types) return;
  const { limit: _, ...ratioLimits } = merged.limits();
  const isWanted = (): boolean => isForAll || types?.includes(typeInApache(res, rules) ?? '') === true;
  inflateResponseIf(isWanted, ratioLimits)(req, res, goOn);
}

/**
 * Applies AddEncoding. An error page or a fallback that is served under the file's name is not encoded, so it is left
 * alone.
 */
function labelFile(res: Response, codings: readonly string[], rules: ResponseRules): void {
  if ((res.statusCode !== 200 && res.statusCode !== 206) || res.hasHeader('content-encoding')) return;
  const type = typeOf(res);
  if (type === rules.declaredType || isTypeOfFile(type, rules.extensions)) {
    res.setHeader('Content-Encoding', [...new Set(codings)].join(', '));
  }
}

function applyVary(req: Request, res: Response, scopes: readonly Scope[]): void {
  const head = new NodeExchange(req, res);
  let always: string[] = [];
  for (const { isAlways, replaces, field, env } of scopes.flatMap(({ varyRules }) => varyRules)) {
    if (!meetsCondition(req, env)) continue;
    if (replaces && isAlways) always = [];
    else if (replaces) res.removeHeader('Vary');
    if (field && isAlways) always.push(field);
    else if (field) addVary(head, field);
  }
  for (const field of always) addVary(head, field);
}
