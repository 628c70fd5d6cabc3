import type { Request } from '../node/types.js';

const ENV = Symbol('mod-deflate env');
type Flagged = object & { [ENV]?: Map<string, string> };

/** The flags of any host's request. */
export function flagsOf(request: Flagged): Map<string, string> {
  request[ENV] ??= new Map();
  return request[ENV];
}

/**
 * The request's flags, like Apache's environment variables. They are read when the headers are decided.
 * @example getEnv(req).set('no-gzip', '1');
 */
export const getEnv: (req: Request) => Map<string, string> = flagsOf;

/** Reads a flag without giving every request a map. */
export function readFlag(request: Flagged, name: string): string | undefined {
  return request[ENV]?.get(name);
}
