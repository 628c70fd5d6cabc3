// Apache's wildcards, in section names and in the paths of Include.
import { quoteRegex } from './pcre.js';

export function hasWildcard(pattern: string): boolean {
  return /[*?]|\[[^[\]]+\]/.test(pattern);
}

/** No wildcard matches a slash. */
export function translateGlob(glob: string): string {
  return glob.replace(
    /\*+|\[([!^]?)([^[\]]+)\]|\\?./gs,
    (token, negation: string, set: string | undefined) => {
      if (set) return `(?!/)[${negation && '^'}${set.replaceAll('\\', '\\\\')}]`;
      if (token.startsWith('*')) return '[^/]*';
      return token === '?' ? '[^/]' : quoteRegex(token.slice(-1));
    },
  );
}

export function globRegex(glob: string): RegExp {
  return new RegExp(`^${translateGlob(glob)}$`);
}
