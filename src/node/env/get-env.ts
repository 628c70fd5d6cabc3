import type { Request } from '../types.js';

const ENV = Symbol('mod-deflate env');
type FlaggedRequest = Request & { [ENV]?: Map<string, string> };

/**
 * The request's flags, like Apache's environment variables. They are read when the headers are decided.
 * @example getEnv(req).set('no-gzip', '1');
 */
export function getEnv(req: Request): Map<string, string> {
  const flagged: FlaggedRequest = req;
  flagged[ENV] ??= new Map();
  return flagged[ENV];
}

/** Reads a flag without giving every request a map. */
export function readFlag(req: FlaggedRequest, name: string): string | undefined {
  return req[ENV]?.get(name);
}
