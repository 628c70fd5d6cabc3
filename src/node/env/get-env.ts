// The flags of a Node request.

import { FLAGS } from '../../env/flags.js';
import { assertHost } from '../../util/mounting.js';
import type { Request } from '../types.js';

class Flags extends Map<string, string> {
  /**
   * The flags that an Apache configuration has set, and nothing since. Apache applies those to gzip alone, while the
   * application's own hold for every coding.
   */
  readonly fromConfig = new Set<string>();

  override set(name: string, value: string): this {
    this.fromConfig.delete(name);
    return super.set(name, value);
  }
}

type RequestWithFlags = Request & { [FLAGS]?: Flags };

/**
 * The request's flags, like Apache's environment variables. They are read when the headers go out.
 * @example getEnv(req).set('no-gzip', '1');
 */
export function getEnv(req: Request): Map<string, string> {
  assertHost(req, 'node');
  return flagsOf(req);
}

export function flagsOf(req: RequestWithFlags): Flags {
  req[FLAGS] ??= new Flags();
  return req[FLAGS];
}

/** Reads a flag without giving every request a map. */
export function readFlag(req: RequestWithFlags, name: string): string | undefined {
  return req[FLAGS]?.get(name);
}
