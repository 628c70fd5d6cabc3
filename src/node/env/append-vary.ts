// `appendVary()`, which is Apache's `Header append Vary`.
import vary from 'vary';
import { warnIfMisspelt } from '../../env/flags.js';
import { addVary } from '../../http/headers.js';
import { assertHost } from '../../util/mounting.js';
import { checkOptions, invalid } from '../../util/validate.js';
import { NodeExchange } from '../exchange.js';
import { beforeHead } from '../response/head.js';
import type { Middleware, Request } from '../types.js';
import { readFlag } from './get-env.js';

export interface AppendVaryOptions {
  /**
   * Append only if this flag is set or, with a leading `!`, only if it is not.
   * @example appendVary('User-Agent', { env: '!dont-vary' })
   */
  env?: string | undefined;
}

/** Appends `field` to Vary when the headers go out, compressed or not. `'*'` replaces the list. */
export function appendVary(field: string, options: AppendVaryOptions = {}): Middleware {
  const fields = checkFields(field);
  const { env } = checkOptions<AppendVaryOptions>(options, { env: checkCondition });
  if (env !== undefined) warnIfMisspelt(env.replace(/^!/, ''));
  return function appendVary(req, res, next) {
    assertHost(req, 'node');
    beforeHead(res, () => {
      if (meetsCondition(req, env)) addVary(new NodeExchange(req, res), fields);
    });
    next();
  };
}

export function meetsCondition(req: Request, env: string | undefined): boolean {
  if (env === undefined) return true;
  return env.startsWith('!') ? readFlag(req, env.slice(1)) === undefined : readFlag(req, env) !== undefined;
}

export function checkFields(field: string): string {
  try {
    if (typeof field === 'string') return vary.append('', field);
  } catch {
    // The error below is thrown instead, since it names the value.
  }
  throw invalid('field', field, "a header name, a list of them, or '*'");
}

function checkCondition(value: unknown, name: string): string {
  if (typeof value === 'string' && /^!?[^\s=!][^\s=]*$/.test(value)) return value;
  throw invalid(name, value, "'name' or '!name'");
}
