import type { Coding } from '../codecs/codec.js';
import type { Dictionary } from '../dictionary/rule.js';

/** What a body is compressed with: a coding, or a dictionary for `dcz`. */
export type Variant = Coding | Dictionary;

export function codingOf(variant: Variant): Coding | 'dcz' {
  return typeof variant === 'string' ? variant : 'dcz';
}

export function suffixOf(variant: Variant): string {
  return typeof variant === 'string' ? variant : variant.suffix;
}
