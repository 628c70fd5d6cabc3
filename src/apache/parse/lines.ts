// Decodes a configuration file and splits it into logical lines.
import { ConfigError } from './place.js';

interface Line {
  /** Where it starts, counted from 1. */
  readonly line: number;
  readonly text: string;
}

/** Joins continued lines, and drops blank ones and comments. */
export function* logicalLines(source: string | Uint8Array, file: string | undefined): Generator<Line> {
  // Bytes that are not UTF-8 become U+FFFD, which does no harm in a comment.
  const whole = typeof source === 'string' ? source : new TextDecoder().decode(source);
  if (whole.includes('\0'))
    throw new ConfigError({ file, line: 1 }, 'the text has NUL characters, as UTF-16 does; save it as UTF-8');
  // The added empty line completes a last line that ends in a backslash.
  const physical = [...whole.split(/\r\n?|\n/), ''];
  let parts: string[] = [];
  for (const [at, raw] of physical.entries()) {
    const part = raw.trimEnd();
    // As in Apache, a comment can be continued too, but only if the backslash is its very last character.
    if ((part.trimStart().startsWith('#') ? raw : part).endsWith('\\')) parts.push(part.slice(0, -1));
    else {
      // Trimming also takes off a byte-order mark.
      const text = (parts.join('') + part).trim();
      if (text !== '' && !text.startsWith('#')) yield { line: at + 1 - parts.length, text };
      parts = [];
    }
  }
}
