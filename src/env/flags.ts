// The flags of a request, which Apache calls environment variables.
import { warnOnce } from '../util/errors.js';

const isPresent = (value: string | undefined): boolean => value !== undefined;

/** The flags that `deflate()` reads, each with the test of whether its value turns it on. */
const DEFLATE_FLAGS = {
  'no-gzip': isPresent,
  'force-gzip': isPresent,
  // JavaScript callers also pass the number.
  'gzip-only-text/html': (value: string | undefined): boolean => String(value) === '1',
};

export type FlagName = keyof typeof DEFLATE_FLAGS;

export const FLAG_NAMES = Object.keys(DEFLATE_FLAGS).filter(
  (name): name is FlagName => name in DEFLATE_FLAGS,
);

export function isFlagOn(name: FlagName, value: string | undefined): boolean {
  return DEFLATE_FLAGS[name](value);
}

const lettersOf = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, '');

/** Any name is a valid flag, so a rule for `no_gzip` would leave a secret compressed without a word. */
export function warnIfMisspelt(name: string, flags: readonly string[] = FLAG_NAMES): void {
  const meant = flags.find((flag) => lettersOf(flag) === lettersOf(name));
  if (meant === undefined || meant === name) return;
  warnOnce('MOD_DEFLATE_MISSPELT_FLAG', `the flag '${name}' has no effect on compression; write '${meant}'`);
}

/** Where a request keeps its flags. Every installed copy of this package finds them there. */
export const FLAGS: unique symbol = Symbol.for('mod-deflate.flags');
