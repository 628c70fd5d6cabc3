// From the directives of the main server, or of one virtual host, to the scopes that a request is matched against.
import { handlerOf } from './directives.js';
import type { FlagNames } from './env-rules.js';
import type { ModuleSettings } from './handler.js';
import type { Skipped } from './ignored.js';
import { argumentsOf, atLine, type Directive } from './parse.js';
import { ConfigError } from './place.js';
import { REASONS } from './reasons.js';
import { Scope } from './scope.js';
import { SELECTING, type Selector, selectorOf, type Target } from './sections.js';

interface Section {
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
    /** The document roots of the requests that it applies to. */
    private readonly roots: readonly string[],
    private readonly names: FlagNames,
    private readonly skipped: Skipped,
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
      if (directive.leftOut) this.skipped.addWhole(directive, directive.leftOut);
      else if (SELECTING.test(directive.key) && !isAllForeign(directive)) this.addSection(directive, section);
      else atLine(directive, () => this.addDirective(directive, section));
    }
  }

  private addSection(directive: Directive, parent: Section | undefined): void {
    const selector = atLine(directive, () => selectorOf(directive, this.roots));
    if (parent && (selector?.kind !== 'files' || parent.selector.kind === 'location')) {
      throw new ConfigError(directive, `${directive.name} is not allowed inside this section`);
    }
    if (selector) {
      const section = { scope: new Scope(), selector, parent };
      this.sections.push(section);
      this.add(directive.children, section);
    } else
      this.skipped.addWhole(directive, directive.key === '<location>' ? REASONS.location : REASONS.directory);
  }

  private addDirective(directive: Directive, section: Section | undefined): void {
    const handler = handlerOf(directive);
    if (!handler) {
      if (directive.key.startsWith('deflate')) throw new Error('mod_deflate has no such directive');
      // The contents of a section that selects files are all foreign here, and have reasons of their own.
      const isUnevaluated = directive.children.length > 0 && !isAllForeign(directive);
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

/** In Apache's order of merging. A virtual host follows the main server, wherever it stands. */
export function scopesCovering(target: Target, servers: readonly Server[]): Scope[] {
  const covering: Section[] = [];
  for (const { sections } of servers) {
    for (const section of sections) if (covers(section, target)) covering.push(section);
  }
  covering.sort((a, b) => compareRanks(a, b) || compareRanks(a.parent, b.parent));
  return [...servers.map(({ top }) => top), ...covering.map(({ scope }) => scope)];
}

function covers(section: Section | undefined, target: Target): boolean {
  return !section || (section.selector.covers(target) && covers(section.parent, target));
}

/** Such a section needs no matching, so its regex cannot stop the load. */
function isAllForeign({ children }: Directive): boolean {
  const isForeign = (child: Directive): boolean =>
    !handlerOf(child) && !child.key.startsWith('deflate') && child.children.every(isForeign);
  return children.length > 0 && children.every(isForeign);
}

/** A Files section at the top level comes before one inside a Directory. */
function compareRanks(a: Section | undefined, b: Section | undefined): number {
  const [groupA, depthA] = a?.selector.rank ?? [-1, 0];
  const [groupB, depthB] = b?.selector.rank ?? [-1, 0];
  return groupA - groupB || depthA - depthB;
}
