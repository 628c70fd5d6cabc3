// Decodes a configuration file and splits it into logical lines.
import { isUtf8 } from 'node:buffer';
import { ConfigError } from './place.js';

interface Line {
  /** Where it starts, counted from 1. */
  readonly line: number;
  readonly text: string;
}

/** Joins continued lines, and drops blank ones and comments. */
export function* logicalLines(source: string | Uint8Array, file: string | undefined): Generator<Line> {
  // The added empty line completes a last line that ends in a backslash.
  const physical = [
    ...(typeof source === 'string' ? source : decode(Buffer.from(source))).split(/\r\n?|\n/),
    '',
  ];
  let parts: string[] = [];
  for (const [at, raw] of physical.entries()) {
    if (raw.includes('\0'))
      throw new ConfigError({ file, line: at + 1 }, 'a NUL character; pass a UTF-16 file as a Buffer');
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

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  // A file starts with an ASCII character, so a zero byte reveals UTF-16 even without a byte-order mark.
  if ((first === 0xff && second === 0xfe) || second === 0) return bytes.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || first === 0) {
    return bytes
      .subarray(0, bytes.length & ~1)
      .swap16()
      .toString('utf16le');
  }
  // Each line is decoded separately, since a file may have an old Latin-1 comment beside a UTF-8 path.
  return bytes.toString('latin1').replace(/[^\r\n]+/g, (latin1) => {
    const line = Buffer.from(latin1, 'latin1');
    return isUtf8(line) ? line.toString() : latin1;
  });
}
