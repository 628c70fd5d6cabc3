// Which requests a section covers, and its place in Apache's order of merging.
import { posix } from 'node:path';
import { argumentsOf, type Directive } from './parse.js';
import { quoteRegex, translatePcre } from './pcre.js';

/** A request as sections see it. No file is looked up: Node may answer any path from code. */
export interface Target {
  readonly path: string;
  readonly fileName: string;
}

export interface Selector {
  readonly kind: 'directory' | 'files' | 'location';
  /** Lower ranks are merged first, and equal ones in the order of the text. */
  readonly rank: readonly [group: number, depth: number];
  covers(target: Target): boolean;
}

const [DIRECTORY, DIRECTORY_REGEX, FILES, LOCATION] = [0, 1, 2, 3];

export const SELECTING = /^<(directory|files|location)(match)?>$/;

export function targetOf(path: string): Target {
  return { path, fileName: path.endsWith('/') ? 'index.html' : posix.basename(path) };
}

/** Nothing for a section that no request can be found to match. `root` ends with a slash. */
export function selectorOf(section: Directive, root: string | undefined): Selector | undefined {
  const [, kind, isMatch] = SELECTING.exec(section.key) ?? [];
  const hasTilde = !isMatch && /^~\s/.test(section.rest);
  const pattern = argumentsOf(section, hasTilde ? 2 : 1, hasTilde ? 2 : 1).at(-1) ?? '';
  const regex = isMatch || hasTilde ? translatePcre(pattern) : undefined;

  if (kind === 'files') {
    const name = regex ?? new RegExp(`^${translateGlob(pattern)}$`);
    return { kind, rank: [FILES, 0], covers: ({ fileName }) => name.test(fileName) };
  }
  if (kind === 'location') {
    const location = regex ?? locationRegex(pattern);
    return location && { kind, rank: [LOCATION, 0], covers: ({ path }) => location.test(path) };
  }
  if (!regex) return directorySelector(pattern, root);
  if (root === undefined) return undefined;
  return {
    kind: 'directory',
    rank: [DIRECTORY_REGEX, pattern.split('/').length],
    covers: ({ path }) => regex.test(root + path.slice(1)),
  };
}

function locationRegex(pattern: string): RegExp | undefined {
  if (!/^[/*?[]/.test(pattern)) return undefined;
  if (hasWildcard(pattern)) return new RegExp(`^${translateGlob(pattern)}$`);
  return new RegExp(`^${quoteRegex(pattern)}${pattern.endsWith('/') ? '' : '(?:/|$)'}`);
}

function directorySelector(pattern: string, root: string | undefined): Selector | undefined {
  const isAbsolute = /^(?:[a-z]:)?\//i.test(pattern);
  const steps = stepsOf(posix.normalize(isAbsolute ? pattern : `${root}${pattern}`));
  if (root === undefined && (steps.length > 0 || !isAbsolute)) return undefined;

  const rootSteps = stepsOf(root ?? '/');
  const meetsRoot = rootSteps.every((step, at) =>
    new RegExp(`^${translateGlob(steps[at] ?? '*')}$`).test(step),
  );
  if (!meetsRoot) return undefined;
  const below = steps.slice(rootSteps.length);

  const regex = new RegExp(`^${below.map((step) => `/${translateGlob(step)}`).join('')}(?:/|$)`);
  return { kind: 'directory', rank: [DIRECTORY, steps.length], covers: ({ path }) => regex.test(path) };
}

function stepsOf(path: string): string[] {
  return path.split('/').filter(Boolean);
}

function hasWildcard(pattern: string): boolean {
  return /[*?]|\[[^[\]]+\]/.test(pattern);
}

/** No wildcard matches a slash. */
function translateGlob(glob: string): string {
  return glob.replace(
    /\*+|\[([!^]?)([^[\]]+)\]|\\?./gs,
    (token, negation: string, set: string | undefined) => {
      if (set) return `(?!/)[${negation && '^'}${set.replaceAll('\\', '\\\\')}]`;
      if (token.startsWith('*')) return '[^/]*';
      return token === '?' ? '[^/]' : quoteRegex(token.slice(-1));
    },
  );
}
