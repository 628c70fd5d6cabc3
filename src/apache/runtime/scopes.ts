// Finds the sections that cover a request, and reads what they say together.
import { posix } from 'node:path';
import type { Limits } from '../../inflate/limits.js';
import { ALL, type Scope, type Table } from '../compile/scope.js';
import type { Target } from '../compile/sections.js';
import type { Section, Server } from '../compile/server.js';
import type { Site } from '../compile/sites.js';

export function locate(path: string, { root, aliases }: Site): Target {
  let aliased: string | undefined;
  for (const alias of aliases) aliased ??= alias.fileFor(path);
  const named = aliased ?? path;
  const fileName = named.endsWith('/') ? 'index.html' : posix.basename(named);
  const extensions = fileName.toLowerCase().replace(/^\.+/, '').split('.').slice(1);
  return { path, file: aliased ?? (root && root + path.slice(1)), fileName, extensions };
}

/**
 * Returns the scopes in Apache's order of merging. A virtual host comes after the main server, wherever it is in the
 * text.
 */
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

/** A Files section at the top level comes before one inside a Directory. */
function compareRanks(a: Section | undefined, b: Section | undefined): number {
  const [groupA, depthA] = a?.selector.rank ?? [-1, 0];
  const [groupB, depthB] = b?.selector.rank ?? [-1, 0];
  return groupA - groupB || depthA - depthB;
}

/**
 * The scopes that cover one request, from the outermost in. They are searched on demand, which is cheaper than merging
 * them.
 */
export class MergedScopes {
  constructor(readonly scopes: readonly Scope[]) {}

  lookUp(table: Table, key: string): readonly string[] | undefined {
    return this.scopes.findLast(({ tables }) => tables[table].has(key))?.tables[table].get(key);
  }

  /**
   * Returns the values of the extensions and then those for all files, which is the order in which Apache runs filters.
   */
  valuesFor(table: Table, extensions: readonly string[]): string[] {
    const values: string[] = [];
    for (const key of [...extensions, ALL]) values.push(...(this.lookUp(table, key) ?? []));
    return values;
  }

  mergeMaps<T>(mapOf: (scope: Scope) => ReadonlyMap<string, T>): Map<string, T> {
    const merged = new Map<string, T>();
    for (const scope of this.scopes) for (const [key, value] of mapOf(scope)) merged.set(key, value);
    return merged;
  }

  limits(): Partial<Limits> {
    return Object.assign({}, ...this.scopes.map(({ limits }) => limits));
  }
}
