// What we leave undone, and whether the user should be warned of it.
import { handlerOf } from './directives.js';
import type { Directive } from './parse.js';

export interface IgnoredDirective {
  /** Counted from 1. */
  line: number;
  /** Its name as written, such as `RewriteRule` or `<If>`. */
  directive: string;
  /** Apache might compress or inflate differently because of it. A process warning names these. */
  affectsCompression: boolean;
}

const ALWAYS_AFFECTING =
  /^(?:include(?:optional)?|filter(?:provider|chain|declare|protocol)|remove\w+filter|brotli\w+)$/;
const ABOUT_HEADERS = /^(?:request)?header$/;
const SETTING_FLAGS = /^(?:rewriterule|setenvifexpr|passenv)$/;

/** `flags`: the names, in lower case, that compression depends on in this configuration. */
export function affectsCompression(directive: Directive, flags: ReadonlySet<string>): boolean {
  const { key, rest, children } = directive;
  if (ALWAYS_AFFECTING.test(key) || handlerOf(key, rest)) return true;
  if (ABOUT_HEADERS.test(key)) return /^(?:\S+\s+){1,2}["']?(?:accept|content)-encoding\b/i.test(rest);
  if (SETTING_FLAGS.test(key))
    return rest
      .toLowerCase()
      .split(/[\s"'=:,![\]]+/)
      .some((word) => flags.has(word));
  return children.some((child) => affectsCompression(child, flags));
}

export function warnOf(ignored: readonly IgnoredDirective[]): void {
  const places = ignored
    .filter((each) => each.affectsCompression)
    .map(({ directive, line }) => `${directive} (line ${line})`);
  if (places.length === 0) return;
  process.emitWarning(
    `mod-deflate: these would affect compression in Apache, but are not carried out in full: ${places.join(', ')}`,
    {
      code: 'MOD_DEFLATE_APACHE_IGNORED',
    },
  );
}
