// What the directives of one section compile to.
import type { Limits } from '../../inflate/limits.js';
import type { Middleware } from '../../node/types.js';

/** What a configuration can assign to a file extension: output filters, input filters, a media type and a coding. */
export type Table = 'output' | 'input' | 'type' | 'encoding';

interface VaryRule {
  /** `Header always` keeps a list of its own, which the others cannot replace. */
  readonly isAlways: boolean;
  readonly replaces: boolean;
  readonly field: string | undefined;
  readonly env: string | undefined;
}

/** What the directives of one section, or of the top level, say. */
export class Scope {
  readonly envRules: Middleware[] = [];
  /** A value of `undefined` removes the flag that an outer scope has set. */
  readonly env = new Map<string, string | undefined>();
  readonly varyRules: VaryRule[] = [];
  readonly limits: Partial<Limits> = {};
  /** Each table maps an extension, or `ALL`, to names in lower case. */
  readonly tables: Record<Table, Map<string, readonly string[]>> = {
    output: new Map(),
    input: new Map(),
    type: new Map(),
    encoding: new Map(),
  };
  /**
   * The media types of each filter, in the order in which the filters run. An inner scope's list replaces an outer
   * one's.
   */
  readonly types = new Map<string, string[]>();

  hasInputFilter(): boolean {
    return [...this.tables.input.values()].some((filters) => filters.includes('deflate'));
  }

  outputFilters(): string[] {
    return [...this.types.keys(), ...[...this.tables.output.values()].flat()];
  }
}

/** The key for every file. It cannot clash, since no extension has a slash. */
export const ALL = '/';
