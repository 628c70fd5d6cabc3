// Which flags of a request only a configuration has set. Apache applies those to gzip alone, while the application's
// own hold for every coding.

const fromConfig = new WeakMap<Map<string, string>, Set<string>>();

/** The mark lasts until the flag is set again, even to the same value. */
export function markFromConfig(flags: Map<string, string>, name: string): void {
  const names = fromConfig.get(flags) ?? new Set<string>();
  fromConfig.set(flags, names.add(name));
  // A subclass or an enumerable property would make the flags unequal to a plain Map in users' tests.
  Object.defineProperty(flags, 'set', {
    configurable: true,
    writable: true,
    value(key: string, value: string): Map<string, string> {
      names.delete(key);
      return Map.prototype.set.call(flags, key, value);
    },
  });
}

export function isFromConfig(flags: Map<string, string>, name: string): boolean {
  return fromConfig.get(flags)?.has(name) === true;
}
