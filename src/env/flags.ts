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

/**
 * What `getEnv(req)` returns. It also knows which flags only an Apache configuration has set, since Apache applies
 * those to gzip alone, while the application's own hold for every coding.
 */
export class Flags extends Map<string, string> {
  #fromConfig: Set<string> | undefined;

  override set(name: string, value: string): this {
    this.#fromConfig?.delete(name);
    return super.set(name, value);
  }

  /** The mark lasts until the flag is set again. */
  markFromConfig(names: readonly string[]): void {
    for (const name of names) this.#fromConfig = (this.#fromConfig ?? new Set<string>()).add(name);
  }

  isFromConfig(name: string): boolean {
    return this.#fromConfig?.has(name) === true;
  }
}
