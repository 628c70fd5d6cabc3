// Where a Node request keeps its flags.

import { Flags } from '../../env/flags.js';
import { assertHost } from '../../util/mounting.js';
import type { Request } from '../types.js';

const FLAGS = Symbol('mod-deflate flags');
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
