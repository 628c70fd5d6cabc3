// Collects the directives that are not carried out, and warns about those that affect compression.

import { describePlace, placeOf } from '../parse/place.js';
import { type Directive, flatten } from '../parse/syntax.js';
import { findDependencies, whyItMatters } from './relevance.js';
import type { Scope } from './scope.js';

export interface IgnoredDirective {
  /** The absolute path of its file. Only `fromApacheFile` gives one. */
  file?: string;
  /** Counted from 1. */
  line: number;
  /** Its name as written, such as `RewriteRule` or `<If>`. */
  directive: string;
  /** Apache might compress or inflate differently because of it. A process warning names these. */
  affectsCompression: boolean;
}

export interface Report {
  readonly ignored: readonly IgnoredDirective[];
  /** The entries that affect compression, by reason. */
  readonly concerns: ReadonlyMap<string, readonly IgnoredDirective[]>;
}

export class IgnoredDirectives {
  private readonly entries = new Map<Directive, { isWhole: boolean; reason: string | undefined }>();

  /**
   * Ignores a directive and its contents. `report` decides whether that matters, once the whole configuration is known.
   */
  addWhole(directive: Directive, reason: string | undefined): void {
    this.entries.set(directive, { isWhole: true, reason });
    for (const child of directive.children) this.addWhole(child, child.skipReason ?? reason);
  }

  /** Records that part of a directive is ignored. This affects compression if there is a reason. */
  addPart(directive: Directive, reason: string | undefined): void {
    this.entries.set(directive, { isWhole: false, reason: reason ?? this.entries.get(directive)?.reason });
  }

  report(tree: readonly Directive[], scopes: readonly Scope[]): Report {
    const directives = flatten(tree);
    const dependencies = findDependencies(directives, scopes);
    // Keyed by file and line, since a file may be included many times.
    const ignored = new Map<string, IgnoredDirective>();
    const concerns = new Map<string, IgnoredDirective[]>();
    for (const directive of directives) {
      const skip = this.entries.get(directive);
      const place = describePlace(directive);
      if (!skip || ignored.get(place)?.affectsCompression) continue;
      const concern = skip.isWhole ? whyItMatters(directive, dependencies) : skip.reason;
      const entry = {
        ...placeOf(directive),
        directive: directive.name,
        affectsCompression: Boolean(concern),
      };
      ignored.set(place, entry);
      if (!concern) continue;
      const reason = skip.reason ?? concern;
      if (!concerns.get(reason)?.push(entry)) concerns.set(reason, [entry]);
    }
    return { ignored: [...ignored.values()], concerns };
  }
}

export function warnAboutIgnored({ concerns }: Report): void {
  if (concerns.size === 0) return;
  const lines = [...concerns].map(([reason, entries]) => {
    const places = entries.map((entry) => `${entry.directive} (${describePlace(entry)})`);
    return `\n- ${places.join(', ')}: ${reason}`;
  });
  process.emitWarning(
    `mod-deflate: these would affect compression in Apache, but are not carried out in full:${lines.join('')}`,
    { code: 'MOD_DEFLATE_APACHE_IGNORED' },
  );
}

export function warnAboutNoFilter(source: string): void {
  process.emitWarning(
    `mod-deflate: nothing in ${source} turns a filter on, so nothing is compressed. An .htaccess often relied on ` +
      `the server's own deflate.conf: add its lines, such as "AddOutputFilterByType DEFLATE text/html text/css".`,
    { code: 'MOD_DEFLATE_APACHE_NO_FILTER' },
  );
}
