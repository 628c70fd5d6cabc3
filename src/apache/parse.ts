import { configError, logicalLines } from './lines.js';

const DEEPEST = 32;

export interface Directive {
  readonly line: number;
  /** As written, and in angle brackets for a section. */
  readonly name: string;
  /** `name` in lower case. */
  readonly key: string;
  /** Kept unsplit, so that the syntax of other modules' directives cannot fail here. */
  readonly rest: string;
  readonly children: Directive[];
}

export function parse(source: string | Uint8Array): Directive[] {
  const top: Directive[] = [];
  const open: Directive[] = [];
  for (const { line, text } of logicalLines(source)) {
    const [start = '', bracket, word = ''] = /^(<\/?)?([^\s>]*)/.exec(text) ?? [];
    if (!/^[a-z][\w.-]*$/i.test(word)) throw configError(line, `"${text.slice(0, 40)}" is not a directive`);
    const name = bracket ? `<${word}>` : word;
    const key = name.toLowerCase();
    const rest = (bracket ? insideTag(line, text) : text).slice(start.length).trim();

    if (bracket === '</') {
      const section = open.pop();
      if (!section) throw configError(line, `</${word}> closes no section`);
      if (section.key !== key) {
        throw configError(
          line,
          `</${word}> comes while ${section.name} of line ${section.line} is not closed`,
        );
      }
      continue;
    }
    const directive = { line, name, key, rest, children: [] };
    (open.at(-1)?.children ?? top).push(directive);
    if (bracket && open.push(directive) > DEEPEST)
      throw configError(line, `sections nest over ${DEEPEST} deep`);
  }
  const unclosed = open.pop();
  if (unclosed) throw configError(unclosed.line, `${unclosed.name} is not closed`);
  return top;
}

function insideTag(line: number, text: string): string {
  const end = text.search(/>(?:\s+#|$)/);
  if (end < 0) throw configError(line, 'the tag does not end with ">"');
  return text.slice(0, end);
}

/** Splits the arguments as Apache does, and checks their number. Past `least`, a `#` starts a comment. */
export function argumentsOf({ rest }: Directive, least: number, most: number): string[] {
  const words: string[] = [];
  for (const [word, quote] of rest.matchAll(/(["'])(?:\\.|(?!\1)[^\\])*\1|\S+/gs)) {
    if (word.startsWith('#') && words.length >= least) break;
    if (!quote && /^["']/.test(word)) throw new Error(`the quote at ${word} is not closed`);
    if (/^[“”‘’„]/.test(word)) throw new Error(`${word} has typographic quotes; use plain ones`);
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
