// Where a Node request keeps its flags.

import { assertHost } from '../../util/mounting.js';
import type { Request } from '../types.js';

const FLAGS = Symbol('mod-deflate flags');
type RequestWithFlags = Request & { [FLAGS]?: unknown };

/**
 * The request's flags, like Apache's environment variables. They are read when the headers go out.
 * @example getEnv(req).set('no-gzip', '1');
 */
export function getEnv(req: Request): Map<string, string> {
  assertHost(req, 'node');
  const flags = flagsOf(req) ?? new Map<string, string>();
  Reflect.set(req, FLAGS, flags);
  return flags;
}

/** Reads a flag without giving every request a map. */
export function readFlag(req: Request, name: string): string | undefined {
  return flagsOf(req)?.get(name);
}

/** An automatic mock has a function under every name that has not been set. */
function flagsOf(req: RequestWithFlags): Map<string, string> | undefined {
  const flags = req[FLAGS];
  return flags instanceof Map ? flags : undefined;
}
