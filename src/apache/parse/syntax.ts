// Parses logical lines into a tree of directives, and splits their arguments.
import { asError } from '../../util/errors.js';
import { logicalLines } from './lines.js';
import { ConfigError, type Place } from './place.js';

const MAX_SECTION_DEPTH = 32;
export const WORD = /(["'])(?:\\.|(?!\1)[^\\])*\1|\S+/gs;

export interface Directive extends Place {
  /** As written, and in angle brackets for a section. */
  readonly name: string;
  /** `name` in lower case. */
  readonly key: string;
  /**
   * The arguments. They are split only on demand, so that the syntax of another module's directive cannot cause an
   * error.
   */
  readonly rest: string;
  readonly children: Directive[];
  /** Set if reading has already shown that the directive cannot be carried out. */
  readonly skipReason?: string;
  /** The folder that a relative path in its arguments starts from. */
  readonly serverRoot?: string;
}

export function parse(source: string | Uint8Array, file: string | undefined): Directive[] {
  const top: Directive[] = [];
  const open: Directive[] = [];
  for (const { line, text } of logicalLines(source, file)) {
    const place = { file, line };
    const [start = '', bracket, word = ''] = /^(<\/?)?([^\s>]*)/.exec(text) ?? [];
    if (!/^[a-z][\w.-]*$/i.test(word))
      throw new ConfigError(place, `"${text.slice(0, 40)}" is not a directive`);
    const name = bracket ? `<${word}>` : word;
    const key = name.toLowerCase();
    const rest = (bracket ? insideTag(place, text) : text).slice(start.length).trim();

    if (bracket === '</') {
      const section = open.pop();
      if (!section) throw new ConfigError(place, `</${word}> closes no section`);
      if (section.key !== key) {
        throw new ConfigError(
          place,
          `</${word}> comes while ${section.name} of line ${section.line} is not closed`,
        );
      }
      continue;
    }
    const directive = { ...place, name, key, rest, children: [] };
    (open.at(-1)?.children ?? top).push(directive);
    if (bracket && open.push(directive) > MAX_SECTION_DEPTH)
      throw new ConfigError(place, `sections nest over ${MAX_SECTION_DEPTH} deep`);
  }
  const unclosed = open.pop();
  if (unclosed) throw new ConfigError(unclosed, `${unclosed.name} is not closed`);
  return top;
}

function insideTag(place: Place, text: string): string {
  const end = text.search(/>(?:\s+#|$)/);
  if (end < 0) throw new ConfigError(place, 'the tag does not end with ">"');
  return text.slice(0, end);
}

/** Runs `read`, and adds the directive's file and line to any error that does not have a place yet. */
export function atLine<T>(directive: Directive, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(
      directive,
      `${directive.name}: ${asError(error).message.replace('mod-deflate: ', '')}`,
    );
  }
}

/** Each directive, followed by its contents. */
export function flatten(directives: readonly Directive[]): Directive[] {
  return directives.flatMap((directive) => [directive, ...flatten(directive.children)]);
}

export function soleArgumentOf(directive: Directive): string {
  return atLine(directive, () => argumentsOf(directive, 1, 1)[0] ?? '');
}

/** Splits the arguments as Apache does, and checks their number. Past `least`, a `#` starts a comment. */
export function argumentsOf({ rest }: Directive, least: number, most: number): string[] {
  const words: string[] = [];
  for (const [word, quote] of rest.matchAll(WORD)) {
    if (word.startsWith('#') && words.length >= least) break;
    if (!quote && /^["']/.test(word)) throw new Error(`the quote at ${word} is not closed`);
    if (/^[“”‘’„]/.test(word)) throw new Error(`${word} has typographic quotes; use plain ones`);
    if (word.includes('\ufffd'))
      throw new Error(`${word} has bytes that are not UTF-8; save the file as UTF-8`);
    const inner = quote ? word.slice(1, -1) : word;
    words.push(inner.replace(/\\(.)/g, (all, next) => (next === '\\' || next === quote ? next : all)));
  }
  if (words.length < least || words.length > most) {
    const allowed = most === least ? least : most === Infinity ? `${least} or more` : `${least} to ${most}`;
    throw new Error(`it takes ${allowed} argument${most === 1 ? '' : 's'}, not ${words.length}`);
  }
  return words;
}

/** The header that a Header or RequestHeader directive is about, in lower case. */
export function headerNameOf({ rest }: Directive): string | undefined {
  return /^(?:(?:always|onsuccess)\s+)?\S+\s+["']?([\w-]+)/i.exec(rest)?.[1]?.toLowerCase();
}
