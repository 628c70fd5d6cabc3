// Compiles a Directory, Files or Location section to a test of requests, with its place in Apache's order of merging.
import { posix } from 'node:path';
import { globRegex, hasWildcard, translateGlob } from '../parse/glob.js';
import { quoteRegex, translatePcre } from '../parse/pcre.js';
import { argumentsOf, type Directive } from '../parse/syntax.js';

/** A request as sections see it. The disk is not consulted, because Node may answer any path from code. */
export interface Target {
  readonly path: string;
  /** Where `path` would be on disk, if it has an alias or the document root is known. */
  readonly file: string | undefined;
  readonly fileName: string;
  /** Every extension of the name, not only the last, in lower case. */
  readonly extensions: readonly string[];
}

export interface Selector {
  readonly kind: 'directory' | 'files' | 'location';
  /** Lower ranks are merged first, and equal ones in the order of the text. */
  readonly rank: readonly [group: number, depth: number];
  /** It may match files below any document root. */
  readonly needsRoot?: boolean;
  covers(target: Target): boolean;
}

const [DIRECTORY, DIRECTORY_REGEX, FILES, LOCATION] = [0, 1, 2, 3];

export const SELECTOR_SECTION = /^<(directory|files|location)(match)?>$/;

/** Where the files of a server's requests are. */
export interface Folders {
  readonly roots: readonly string[];
  readonly aliased: readonly string[];
}

/** Returns undefined for a section that cannot match any file in those folders. */
export function selectorOf(section: Directive, folders: Folders): Selector | undefined {
  const [, kind, isMatch] = SELECTOR_SECTION.exec(section.key) ?? [];
  const hasTilde = !isMatch && /^~\s/.test(section.rest);
  const pattern = argumentsOf(section, hasTilde ? 2 : 1, hasTilde ? 2 : 1).at(-1) ?? '';
  const regex = isMatch || hasTilde ? translatePcre(pattern) : undefined;

  if (kind === 'files') {
    const name = regex ?? globRegex(pattern);
    return { kind, rank: [FILES, 0], covers: ({ fileName }) => name.test(fileName) };
  }
  if (kind === 'location') {
    const location = regex ?? locationRegex(pattern);
    return location && { kind, rank: [LOCATION, 0], covers: ({ path }) => location.test(path) };
  }
  if (!regex) return directorySelector(pattern, folders);
  if (folders.roots.length + folders.aliased.length === 0) return undefined;
  return {
    kind: 'directory',
    needsRoot: true,
    rank: [DIRECTORY_REGEX, pattern.split('/').length],
    covers: ({ file }) => file !== undefined && regex.test(file),
  };
}

function locationRegex(pattern: string): RegExp | undefined {
  if (!/^[/*?[]/.test(pattern)) return undefined;
  if (hasWildcard(pattern)) return globRegex(pattern);
  return new RegExp(`^${quoteRegex(pattern)}${pattern.endsWith('/') ? '' : '(?:/|$)'}`);
}

function directorySelector(pattern: string, { roots, aliased }: Folders): Selector | undefined {
  const isAbsolute = /^(?:[a-z]:)?\//i.test(pattern);
  const steps = stepsOf(posix.normalize(isAbsolute ? pattern : `${roots[0]}${pattern}`));
  const rank = [DIRECTORY, steps.length] as const;
  if (steps.length === 0) return { kind: 'directory', rank, covers: () => true };

  const globs = steps.map(globRegex);
  const meets = (root: string): boolean => stepsOf(root).every((step, at) => globs[at]?.test(step) ?? true);
  if (![...roots, ...aliased].some(meets)) return undefined;
  const regex = new RegExp(`^/?${steps.map(translateGlob).join('/')}(?:/|$)`);
  return { kind: 'directory', rank, covers: ({ file }) => file !== undefined && regex.test(file) };
}

function stepsOf(path: string): string[] {
  return path.split('/').filter(Boolean);
}
