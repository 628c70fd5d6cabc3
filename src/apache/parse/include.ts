// Lists the files that an Include names, in Apache's order.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, normalize, parse, sep } from 'node:path';
import { globRegex, hasWildcard } from './glob.js';

export function includedFiles(pattern: string, serverRoot: string, isOptional: boolean): string[] {
  // Without this check, an IncludeOptional in a copied tree would silently find nothing.
  if (!isAbsolute(pattern) && !isFolder(serverRoot)) {
    throw new Error(`the ServerRoot ${serverRoot} is not a folder here; correct that line, or remove it`);
  }
  const { root } = parse(normalize(pattern));
  // The pattern is matched one segment at a time, so that a bracket in ServerRoot is not taken for a wildcard.
  let paths = [root || serverRoot];
  for (const step of normalize(pattern).slice(root.length).split(sep)) {
    paths = paths.flatMap((folder) => (hasWildcard(step) ? matchesIn(folder, step) : join(folder, step)));
  }
  const found = paths.filter((path) => existsSync(path));
  if (found.length === 0 && !isOptional) {
    const path = root ? pattern : join(serverRoot, pattern);
    throw new Error(`nothing is at ${path}; correct the path, or use IncludeOptional`);
  }
  return found.flatMap((path) => filesBelow(path, []));
}

function matchesIn(folder: string, glob: string): string[] {
  if (!isFolder(folder)) return [];
  const regex = globRegex(glob);
  const matches = (name: string): boolean =>
    regex.test(name) && (glob.startsWith('.') || !name.startsWith('.'));
  return readdirSync(folder)
    .filter(matches)
    .sort()
    .map((name) => join(folder, name));
}

function filesBelow(path: string, enclosing: readonly string[]): string[] {
  if (!isFolder(path)) return existsSync(path) ? [path] : [];
  const real = realpathSync(path);
  if (enclosing.includes(real)) throw new Error(`the link ${path} makes a cycle`);
  return readdirSync(path)
    .sort()
    .flatMap((name) => filesBelow(join(path, name), [...enclosing, real]));
}

function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}
