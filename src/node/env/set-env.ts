// `setEnv()`, `setEnvIf()` and `browserMatch()`.

import { applySettings, parseSettings } from '../../env/rules.js';
import { assertHost } from '../../util/mounting.js';
import { invalid } from '../../util/validate.js';
import type { Middleware, Request } from '../types.js';
import { attributeReader } from './attributes.js';
import { getEnv } from './get-env.js';

/**
 * Sets flags on every request: `'name'` sets `"1"`, `'name=value'` the value, and `'!name'` removes it.
 * @example app.use('/account', setEnv('no-gzip'));
 */
export function setEnv(...settings: string[]): Middleware {
  const parsed = parseSettings(settings);
  return function setEnv(req, _res, next) {
    assertHost(req, 'node');
    applySettings(getEnv(req), parsed);
    next();
  };
}

/**
 * Sets flags if `attribute` matches. It is a header name, an earlier flag, `Request_URI`, `Request_Method`,
 * `Request_Protocol` or `Remote_Addr`. In a value, `$0` to `$9` stand for the match and its groups.
 * @example app.use(setEnvIf('Request_URI', /\.png$/i, 'no-gzip'));
 */
export function setEnvIf(attribute: string, regex: RegExp | string, ...settings: string[]): Middleware {
  if (typeof attribute !== 'string' || attribute === '') throw invalid('attribute', attribute, 'a name');
  return setEnvWhere(attributeReader(attribute), regex, settings);
}

/**
 * `setEnvIf` on the User-Agent header.
 * @example app.use(browserMatch(/^Mozilla\/4\.0[678]/, 'no-gzip'));
 */
export function browserMatch(regex: RegExp | string, ...settings: string[]): Middleware {
  return setEnvIf('User-Agent', regex, ...settings);
}

export function setEnvWhere(
  read: (req: Request) => string,
  regex: RegExp | string,
  settings: string[],
): Middleware {
  if (!(regex instanceof RegExp) && typeof regex !== 'string')
    throw invalid('regex', regex, 'a regular expression');
  // The `g` and `y` flags make a regex remember its last match, so this is a copy that is rewound for each request.
  const pattern = new RegExp(regex);
  const parsed = parseSettings(settings);
  return function setEnvIf(req, _res, next) {
    assertHost(req, 'node');
    pattern.lastIndex = 0;
    const match = pattern.exec(read(req));
    if (match) applySettings(getEnv(req), parsed, match);
    next();
  };
}
