import type { Limits } from '../../inflate/limits.js';
import type { Middleware } from '../../node/types.js';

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
