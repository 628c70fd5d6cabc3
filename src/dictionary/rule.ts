// A dictionary, and the rule that says for which paths it is used.
import { createHash } from 'node:crypto';
import { copyOf } from '../util/bytes.js';

export class Dictionary {
  readonly content: Buffer;
  readonly hash: Buffer;
  /** The hash as it is written in Available-Dictionary. */
  readonly field: string;
  /** The ETag suffix of a body that is compressed with this dictionary. */
  readonly suffix: string;

  constructor(content: Uint8Array) {
    this.content = copyOf(content);
    this.hash = createHash('sha256').update(content).digest();
    this.field = `:${this.hash.toString('base64')}:`;
    this.suffix = `dcz.${this.hash.toString('hex', 0, 8)}`;
  }
}

/** One entry of the option `dictionaries`. */
export class DictionaryRule {
  private readonly literals: string[];

  constructor(
    readonly match: string,
    readonly dictionaries: readonly Dictionary[],
    readonly served: { readonly path: string; readonly dictionary: Dictionary } | undefined,
  ) {
    this.literals = match.split('*');
  }

  /** This uses no regex, because the client chooses the path, and one with several wildcards would backtrack. */
  covers(path: string): boolean {
    const { literals } = this;
    const [first = '', last = ''] = [literals[0], literals.at(-1)];
    if (literals.length === 1) return path === first;
    if (!path.startsWith(first)) return false;
    let at = first.length;
    for (const literal of literals.slice(1, -1)) {
      const found = path.indexOf(literal, at);
      if (found < 0) return false;
      at = found + literal.length;
    }
    return path.length - last.length >= at && path.endsWith(last);
  }
}
