// Alias and its relatives, which put a path's file outside the document root.
import { absolutePath } from '../parse/folders.js';
import { quoteRegex, translatePcre } from '../parse/pcre.js';
import { argumentsOf, type Directive } from '../parse/syntax.js';

export const ALIAS_DIRECTIVE = /^(?:script)?alias(?:match)?$/;

export interface Alias {
  readonly directive: Directive;
  /** All of its files are below this folder. */
  readonly folder: string;
  /** Returns undefined if the alias does not match. */
  fileFor(path: string): string | undefined;
}

/** Returns those that we can follow, in the order of the text. */
export function aliasesIn(directives: readonly Directive[]): Alias[] {
  return directives.flatMap((directive) => {
    try {
      return ALIAS_DIRECTIVE.test(directive.key) && !directive.skipReason ? aliasOf(directive) : [];
    } catch {
      // It gets a warning if a section could depend on it.
      return [];
    }
  });
}

function aliasOf(directive: Directive): Alias {
  const [pattern = '', written = ''] = argumentsOf(directive, 2, 2);
  const target = absolutePath(written, directive.serverRoot);
  if (directive.key.endsWith('match')) {
    const regex = translatePcre(pattern);
    // Unlike a prefix, the regex is replaced along with the rest of the path.
    const fileFor = (path: string): string | undefined => {
      const match = regex.exec(path);
      return match
        ? absolutePath(target.replace(/\$(\d)/g, (_all, group) => match[Number(group)] ?? ''))
        : undefined;
    };
    return { directive, folder: target.replace(/[^/]*\$\d.*/s, ''), fileFor };
  }
  const prefix = new RegExp(
    `^${quoteRegex(pattern.replace(/\/+/g, '/'))}${pattern.endsWith('/') ? '' : '(?=/|$)'}`,
  );
  const fileFor = (path: string): string | undefined =>
    prefix.test(path) ? absolutePath(target + path.replace(prefix, '')) : undefined;
  return { directive, folder: target, fileFor };
}
