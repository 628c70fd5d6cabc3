// From a tree of directives to the scopes that a request is matched against.
import { resolve } from 'node:path';
import { asError } from '../util/errors.js';
import { type Context, handlerOf } from './directives.js';
import { FlagNames } from './env-rules.js';
import { affectsCompression, type IgnoredDirective } from './ignored.js';
import { configError } from './lines.js';
import { argumentsOf, type Directive } from './parse.js';
import { Scope } from './scope.js';
import { SELECTING, type Selector, selectorOf } from './sections.js';

export interface Section {
  readonly scope: Scope;
  readonly selector: Selector;
  /** The Directory section around a Files section. */
  readonly parent: Section | undefined;
}

/** The modules whose work we do. */
const MODULES = ['core', 'deflate', 'env', 'filter', 'headers', 'mime', 'setenvif'];

export class Config {
  readonly top = new Scope();
  readonly options: Context['options'] = {};
  /** In the order of merging. */
  readonly sections: Section[] = [];
  readonly ignored: IgnoredDirective[];

  private readonly names = new FlagNames();
  /** With its answer, where the directive alone does not say whether it affects compression. */
  private readonly skipped = new Map<Directive, boolean | undefined>();
  private readonly modules = new Set(MODULES);
  private readonly root: string | undefined;

  constructor(tree: readonly Directive[], documentRoot: string | undefined) {
    const outermost = this.resolveModules(tree);
    const hosts = outermost.filter(({ key }) => key === '<virtualhost>');
    const host = hosts.length === 1 ? hosts[0] : undefined;
    // A virtual host overrides the main server, wherever it stands.
    const directives = [
      ...outermost.filter((each) => each !== host),
      ...this.resolveModules(host?.children ?? []),
    ];

    const declared = directives.findLast((each) => each.key === 'documentroot' && !hasVariable(each));
    const root = documentRoot ?? (declared && atLine(declared, () => argumentsOf(declared, 1, 1)[0]));
    this.root = root === undefined ? undefined : folderOf(root);

    this.add(directives, undefined);
    this.sections.sort((a, b) => compareRanks(a, b) || compareRanks(a.parent, b.parent));
    const scopes = [this.top, ...this.sections.map(({ scope }) => scope)];
    const inUse = { flags: this.names.known, hasInputFilter: scopes.some(({ input }) => input.size > 0) };
    this.ignored = [...this.skipped]
      .map(([directive, affects]) => ({
        line: directive.line,
        directive: directive.name,
        affectsCompression: affects ?? affectsCompression(directive, inUse),
      }))
      .sort((a, b) => a.line - b.line);
  }

  /** Puts the contents of each IfModule that applies in its place. */
  private resolveModules(directives: readonly Directive[]): Directive[] {
    return directives.flatMap((directive) => {
      if (directive.key === 'loadmodule') this.modules.add(moduleName(directive.rest));
      if (directive.key !== '<ifmodule>') return directive;
      const [test = ''] = atLine(directive, () => argumentsOf(directive, 1, 1));
      const isLoaded = this.modules.has(moduleName(test));
      if (isLoaded !== test.startsWith('!')) return this.resolveModules(directive.children);
      // The old server may have had that module.
      if (!isLoaded) this.skipAll(directive);
      return [];
    });
  }

  private add(directives: readonly Directive[], section: Section | undefined): void {
    for (const directive of directives) {
      if (hasVariable(directive)) this.skipAll(directive);
      else if (SELECTING.test(directive.key) && !isAllForeign(directive)) this.addSection(directive, section);
      else atLine(directive, () => this.addDirective(directive, section));
    }
  }

  private addSection(directive: Directive, parent: Section | undefined): void {
    const selector = atLine(directive, () => selectorOf(directive, this.root));
    if (parent && (selector?.kind !== 'files' || parent.selector.kind === 'location')) {
      throw configError(directive.line, `${directive.name} is not allowed inside this section`);
    }
    if (selector) {
      const section = { scope: new Scope(), selector, parent };
      this.sections.push(section);
      this.add(this.resolveModules(directive.children), section);
    } else this.skipAll(directive);
  }

  private addDirective(directive: Directive, section: Section | undefined): void {
    const handler = handlerOf(directive);
    if (!handler) {
      if (directive.key.startsWith('deflate')) throw new Error('mod_deflate has no such directive');
      this.skipAll(directive);
      return;
    }
    if (handler.isServerWide && section) throw new Error('it is not allowed inside a section');
    handler.apply(argumentsOf(directive, handler.least, handler.most), {
      scope: section?.scope ?? this.top,
      options: this.options,
      names: this.names,
      skip: (affects) => this.skipped.set(directive, affects || this.skipped.get(directive) === true),
    });
  }

  private skipAll(directive: Directive): void {
    this.skipped.set(directive, undefined);
    for (const child of directive.children) this.skipAll(child);
  }
}

/** Absolute, with forward slashes and a final one. A Windows path counts as absolute on any system. */
function folderOf(path: string): string {
  return (/^[a-z]:[\\/]/i.test(path) ? path : resolve(path)).replaceAll('\\', '/').replace(/\/?$/, '/');
}

/** Apache fills in `${name}` from Define and from its environment. */
function hasVariable({ rest }: Directive): boolean {
  return /\$\{[\w.-]+\}/.test(rest);
}

/** Such a section needs no matching, so its regex cannot stop the load. */
function isAllForeign({ children }: Directive): boolean {
  const isForeign = (child: Directive): boolean =>
    !handlerOf(child) && !child.key.startsWith('deflate') && child.children.every(isForeign);
  return children.length > 0 && children.every(isForeign);
}

/** `mod_deflate.c` and `deflate_module` name the same module. */
function moduleName(text: string): string {
  return /^!?(?:mod_)?(\w*?)(?:_module)?(?:\W|$)/.exec(text.toLowerCase())?.[1] ?? '';
}

/** A Files section at the top level comes before one inside a Directory. */
function compareRanks(a: Section | undefined, b: Section | undefined): number {
  const [groupA, depthA] = a?.selector.rank ?? [-1, 0];
  const [groupB, depthB] = b?.selector.rank ?? [-1, 0];
  return groupA - groupB || depthA - depthB;
}

function atLine<T>({ line, name }: Directive, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw configError(line, `${name}: ${asError(error).message.replace('mod-deflate: ', '')}`);
  }
}
