// Compiles the directives of the main server, or of one virtual host, to scopes.

import { ConfigError } from '../parse/place.js';
import { REASONS } from '../parse/reasons.js';
import { argumentsOf, atLine, type Directive } from '../parse/syntax.js';
import { handlerOf } from './directives.js';
import type { FlagNames } from './env-rules.js';
import type { ModuleSettings } from './handler.js';
import type { IgnoredDirectives } from './ignored.js';
import { Scope } from './scope.js';
import { type Folders, SELECTOR_SECTION, type Selector, selectorOf } from './sections.js';

export interface Section {
  readonly scope: Scope;
  readonly selector: Selector;
  /** The Directory section around a Files section. */
  readonly parent: Section | undefined;
}

export class Server {
  readonly top = new Scope();
  readonly settings: ModuleSettings = {};
  /** In the order of the text. */
  readonly sections: Section[] = [];

  constructor(
    directives: readonly Directive[],
    private readonly folders: Folders,
    private readonly names: FlagNames,
    private readonly skipped: IgnoredDirectives,
  ) {
    this.add(directives, undefined);
  }

  get scopes(): Scope[] {
    return [this.top, ...this.sections.map(({ scope }) => scope)];
  }

  hasFilter(): boolean {
    return this.scopes.some((scope) => scope.outputFilters().length > 0 || scope.hasInputFilter());
  }

  private add(directives: readonly Directive[], section: Section | undefined): void {
    for (const directive of directives) {
      if (directive.skipReason) this.skipped.addWhole(directive, directive.skipReason);
      else if (SELECTOR_SECTION.test(directive.key) && !hasNoneOfOurs(directive))
        this.addSection(directive, section);
      else atLine(directive, () => this.addDirective(directive, section));
    }
  }

  private addSection(directive: Directive, parent: Section | undefined): void {
    const selector = atLine(directive, () => selectorOf(directive, this.folders));
    if (parent && (selector?.kind !== 'files' || parent.selector.kind === 'location')) {
      throw new ConfigError(directive, `${directive.name} is not allowed inside this section`);
    }
    if (selector) {
      const section = { scope: new Scope(), selector, parent };
      this.sections.push(section);
      // Without a root, a regex is matched against aliased files alone.
      if (selector.needsRoot && this.folders.roots.length === 0)
        this.skipped.addPart(directive, REASONS.directory);
      this.add(directive.children, section);
    } else
      this.skipped.addWhole(directive, directive.key === '<location>' ? REASONS.location : REASONS.directory);
  }

  private addDirective(directive: Directive, section: Section | undefined): void {
    const handler = handlerOf(directive);
    if (!handler) {
      if (directive.key.startsWith('deflate')) throw new Error('mod_deflate has no such directive');
      // A section with none of our directives needs no warning itself. Each of its children is judged separately.
      const isUnevaluated = directive.children.length > 0 && !hasNoneOfOurs(directive);
      this.skipped.addWhole(directive, isUnevaluated ? REASONS.section : undefined);
      return;
    }
    if (handler.isServerWide && section) throw new Error('it is not allowed inside a section');
    handler.apply(argumentsOf(directive, handler.least, handler.most), {
      scope: section?.scope ?? this.top,
      settings: this.settings,
      names: this.names,
      skip: (reason) => this.skipped.addPart(directive, reason),
    });
  }
}

/**
 * Whether a section has none of our directives. It then needs no matching, so a regex that we cannot translate does no
 * harm.
 */
function hasNoneOfOurs({ children }: Directive): boolean {
  const isNotOurs = (child: Directive): boolean =>
    !handlerOf(child) && !child.key.startsWith('deflate') && child.children.every(isNotOurs);
  return children.length > 0 && children.every(isNotOurs);
}
