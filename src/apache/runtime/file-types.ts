// The media type that Apache would have given the file that a request names.
import { lookup } from 'mime-types';
import { namesOf, picksHandler } from '../compile/media-types.js';
import { ALL } from '../compile/scope.js';
import type { MergedScopes } from './scopes.js';

/**
 * Returns the type that ForceType or AddType gives a file: empty after RemoveType, and undefined if none of them
 * applies.
 */
export function declaredType(merged: MergedScopes, extensions: readonly string[]): string | undefined {
  const forced = merged.lookUp('type', ALL)?.[0];
  if (forced) return picksHandler(forced) ? undefined : forced;
  // The last extension that has a type decides.
  let type = '';
  let isDeclared = false;
  for (const extension of extensions) {
    const declared = merged.lookUp('type', extension);
    isDeclared ||= declared !== undefined;
    type = (declared ? declared[0] : lookup(extension)) || type;
  }
  return isDeclared && !picksHandler(type) ? type : undefined;
}

/**
 * Whether a response of this type is the file that the path names. If not, it is a handler's own page, such as a
 * fallback, whose type and coding Apache leaves alone too.
 */
export function isTypeOfFile(type: string | undefined, extensions: readonly string[]): boolean {
  if (!type || type === 'application/octet-stream') return true;
  const names = namesOf(type);
  return extensions.some((extension) => names.includes(lookup(extension) || ''));
}
