import type { Limits } from '../inflate/limits.js';
import type { Middleware } from '../node/types.js';

/** Names of filters, in lower case. */
export type Filters = readonly string[];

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
  /** By extension. The key for every file is `ALL`. */
  readonly output = new Map<string, Filters>();
  readonly input = new Map<string, Filters>();
  /** Media types by filter. An inner list replaces an outer one. */
  readonly types = new Map<string, string[]>();
}

/** No extension has a slash. */
export const ALL = '/';

/** Merges scopes, from the outermost in. */
export function mergeScopes(scopes: readonly Scope[]): Scope {
  const merged = new Scope();
  for (const scope of scopes) {
    merged.envRules.push(...scope.envRules);
    merged.varyRules.push(...scope.varyRules);
    Object.assign(merged.limits, scope.limits);
    overlay(merged.env, scope.env);
    overlay(merged.output, scope.output);
    overlay(merged.input, scope.input);
    overlay(merged.types, scope.types);
  }
  return merged;
}

function overlay<T>(outer: Map<string, T>, inner: Map<string, T>): void {
  for (const [key, value] of inner) outer.set(key, value);
}

/** Every extension of the name counts, not only the last. */
export function filtersFor(byExtension: Map<string, Filters>, fileName: string): Filters {
  const extensions = fileName.toLowerCase().replace(/^\.+/, '').split('.').slice(1);
  return [ALL, ...extensions].flatMap((extension) => byExtension.get(extension) ?? []);
}
