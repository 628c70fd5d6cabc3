// What we leave undone, and whether the user should be warned of it.
import { handlerOf } from './directives.js';
import { type Directive, headerNameOf } from './parse.js';

export interface IgnoredDirective {
  /** Counted from 1. */
  line: number;
  /** Its name as written, such as `RewriteRule` or `<If>`. */
  directive: string;
  /** Apache might compress or inflate differently because of it. A process warning names these. */
  affectsCompression: boolean;
}

/** What the rest of the configuration makes compression depend on. */
export interface InUse {
  /** In lower case. */
  readonly flags: ReadonlySet<string>;
  readonly hasInputFilter: boolean;
}

const ALWAYS_AFFECTING =
  /^(?:include(?:optional)?|filter(?:provider|chain|declare|protocol)|remove\w+filter|addencoding|brotli\w+)$/;

export function affectsCompression(directive: Directive, inUse: InUse): boolean {
  const { key, rest, children } = directive;
  if (ALWAYS_AFFECTING.test(key) || handlerOf(directive)) return true;
  if (key.endsWith('header')) return /^(?:accept|content)-encoding$/.test(headerNameOf(directive) ?? '');
  // In Apache it is also the default limit of an inflated body.
  if (key === 'limitrequestbody') return inUse.hasInputFilter;
  if (flagsSetBy(key, rest.toLowerCase()).some((flag) => inUse.flags.has(flag))) return true;
  return children.some((child) => affectsCompression(child, inUse));
}

function flagsSetBy(key: string, rest: string): string[] {
  if (key === 'rewriterule') return rest.match(/(?<=[[,](?:e|env)=!?)[^:,\]]+/g) ?? [];
  return key === 'setenvifexpr' || key === 'passenv' ? rest.split(/[\s"'=!]+/) : [];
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
