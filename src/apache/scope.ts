import type { Limits } from '../inflate/limits.js';
import type { Middleware } from '../node/types.js';

/** What can be said of an extension: its filters, its media type and its coding. */
export type Table = 'output' | 'input' | 'type' | 'encoding';

export interface VaryRule {
  /** `Header always` keeps a list of its own, which the others cannot replace. */
  readonly isAlways: boolean;
  readonly replaces: boolean;
  readonly field: string | undefined;
  readonly env: string | undefined;
}

/** What the directives of one section, or of the top level, say. */
export class Scope {
  readonly envRules: Middleware[] = [];
  /** `undefined` removes an outer value. */
  readonly env = new Map<string, string | undefined>();
  readonly varyRules: VaryRule[] = [];
  readonly limits: Partial<Limits> = {};
  /** Names in lower case, by extension. The key for every file is `ALL`. */
  readonly tables: Record<Table, Map<string, readonly string[]>> = {
    output: new Map(),
    input: new Map(),
    type: new Map(),
    encoding: new Map(),
  };
  /** Media types by filter, in the order of filtering. An inner list replaces an outer one. */
  readonly types = new Map<string, string[]>();

  hasInputFilter(): boolean {
    return [...this.tables.input.values()].some((filters) => filters.includes('deflate'));
  }

  outputFilters(): string[] {
    return [...this.types.keys(), ...[...this.tables.output.values()].flat()];
  }
}

/** No extension has a slash. */
export const ALL = '/';

/** The scopes that cover one request, from the outermost in. Reading through them is cheaper than merging. */
export class Layers {
  constructor(readonly scopes: readonly Scope[]) {}

  lookUp(table: Table, key: string): readonly string[] | undefined {
    return this.scopes.findLast(({ tables }) => tables[table].has(key))?.tables[table].get(key);
  }

  /** In the order of filtering, for filters: those of the extensions come before SetOutputFilter's. */
  valuesFor(table: Table, extensions: readonly string[]): string[] {
    const values: string[] = [];
    for (const key of [...extensions, ALL]) values.push(...(this.lookUp(table, key) ?? []));
    return values;
  }

  merged<T>(mapOf: (scope: Scope) => ReadonlyMap<string, T>): Map<string, T> {
    const merged = new Map<string, T>();
    for (const scope of this.scopes) for (const [key, value] of mapOf(scope)) merged.set(key, value);
    return merged;
  }

  limits(): Partial<Limits> {
    return Object.assign({}, ...this.scopes.map(({ limits }) => limits));
  }
}
