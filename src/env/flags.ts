// The flags of a request, which Apache calls environment variables.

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
