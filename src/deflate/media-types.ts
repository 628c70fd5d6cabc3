import compressible from 'compressible';
import { mediaType } from '../http/headers.js';
import type { Request, Response } from '../http/types.js';

/** Builds the test for a bare, lower-case media type. Without a list, `compressible` decides. */
export function typeTest(types: readonly string[] | undefined): (type: string | undefined) => boolean {
  if (!types) return isCompressible;
  const listed = new Set(types);
  if (listed.has('*/*')) return () => true;
  return (type) => type !== undefined && (listed.has(type) || listed.has(`${type.split('/', 1)[0]}/*`));
}

function isCompressible(type: string | undefined): boolean {
  return type !== undefined && compressible(type) === true;
}

/** The default test: whether the response's Content-Type is known to compress well. */
export function filter(_req: Request, res: Response): boolean {
  return isCompressible(mediaType(res));
}
