// Translates PCRE to a JavaScript regex. Syntax that would mean something else in JavaScript is rewritten or refused.

const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: 'a-zA-Z0-9',
    alpha: 'a-zA-Z',
    ascii: '\\x00-\\x7f',
    blank: ' \\t',
    cntrl: '\\x00-\\x1f\\x7f',
    digit: '0-9',
    graph: '!-~',
    lower: 'a-z',
    print: ' -~',
    punct: '!-/:-@\\[-`{-~',
    space: ' \\t-\\r',
    upper: 'A-Z',
    word: '\\w',
    xdigit: '0-9a-fA-F',
  }),
);
const ANCHORS = new Map(Object.entries({ '\\A': '^', '\\z': '$', '\\Z': '(?=\\n?$)' }));
const ASCII = Array.from({ length: 128 }, (_, code) => String.fromCharCode(code));

const ESCAPE = String.raw`\\(?:x\{[\da-fA-F]+\}|x[\da-fA-F]{1,2}|\d+|c[A-Za-z]|k<\w+>|.)`;
const POSIX_CLASS = String.raw`\[:\^?[a-z]+:\]`;
const CLASS_ITEM = new RegExp(`${POSIX_CLASS}|${ESCAPE}|.`, 'gs');
const TOKEN = new RegExp(
  [
    String.raw`\\Q.*?(?:\\E|$)`,
    ESCAPE,
    String.raw`\[\^?\]?(?:${POSIX_CLASS}|\\.|(?!${POSIX_CLASS})[^\]\\])*\]?`,
    String.raw`\((?:\?(?:#[^)]*\)?|P=\w+\)|P?<\w+>|<?[=!]|[a-z-]*[:)]|.)|\*)?`,
    String.raw`(?:[*+?]|\{\d+(?:,\d*)?\})\+`,
    '.',
  ].join('|'),
  'gs',
);

export function quoteRegex(text: string): string {
  return text.replace(/[^\w\s]/g, '\\$&');
}

/** Node 20 and 22 have no `(?i:…)`, so case-insensitive parts are spelt out as classes such as `[aA]`. */
export function translatePcre(pattern: string, startsCaseless = false): RegExp {
  const enclosing: boolean[] = [];
  let isCaseless = startsCaseless;

  function translate(token: string): string {
    const [, on, off = '', end] = /^\(\?([is]*)(-i)?([:)])$/.exec(token) ?? [];
    if (on !== undefined) {
      if (end === ':') enclosing.push(isCaseless);
      isCaseless = !off && (isCaseless || on.includes('i'));
      return end === ':' ? '(?:' : '';
    }
    if (token.startsWith('(?#') && token.endsWith(')')) return '';
    if (isCaseless && /^[a-z]$/i.test(token)) return `[${token.toLowerCase()}${token.toUpperCase()}]`;
    if (/^\\[1-9k]|^\(\?P=/.test(token)) {
      if (isCaseless) throw unsupported(`${token} without letter case`);
      return token.replace(/^\(\?P=(\w+)\)/, '\\k<$1>');
    }
    if (token.startsWith('(')) {
      if (!/^\((?:\?(?:P?<\w+>|<?[=!]))?$/.test(token)) throw unsupported(token);
      enclosing.push(isCaseless);
      return token.replace('?P<', '?<');
    }
    if (token === ')') isCaseless = enclosing.pop() ?? isCaseless;
    if (token.startsWith('[')) return translateClass(token, isCaseless);
    if (token.startsWith('\\Q'))
      return quoteRegex(token.replace(/^\\Q|\\E$/g, '')).replace(/[a-z]/gi, translate);
    if (token === '\\h' || token.startsWith('\\x')) return translateClass(`[${token}]`, isCaseless);
    if (token.startsWith('\\')) return ANCHORS.get(token) ?? translateEscape(token);
    if (token.length > 1) throw unsupported(`the possessive ${token}`);
    return token;
  }

  try {
    // Apache lets a dot match a newline, and `$` only the very end.
    const regex = new RegExp(pattern.replace(TOKEN, translate), 's');
    // V8 reports some faults only when a regex first runs, and that must happen now and not in a request.
    regex.test('');
    return regex;
  } catch (error) {
    throw new Error(
      `the regex ${pattern} cannot be translated: ${error instanceof Error ? error.message : error}`,
    );
  }
}

function translateClass(token: string, isCaseless: boolean): string {
  const [, negation, body] = /^\[(\^?)(.+)\]$/s.exec(token) ?? [];
  if (!body || (body === '^' && !negation)) throw new Error('a class is not closed');
  if (/^:[a-z]+:$/.test(body)) throw new Error(`${token} needs a second pair of brackets`);
  const items = body.replace(CLASS_ITEM, (item) => {
    if (item.startsWith('[:')) return translatePosixClass(item);
    if (item === '\\h') return ' \\t';
    return item.startsWith('\\') ? translateEscape(item) : item.replace(/[\]^]/, '\\$&');
  });
  const otherCase = isCaseless ? asciiMatching(`[${items}]`, 'i').replace(/[^a-z]/gi, '') : '';
  // The added letters go first, so that a final "-" stays literal. A leading "-" is escaped for the same reason.
  return `[${negation}${otherCase}${items.replace(/^-/, '\\-')}]`;
}

function translatePosixClass(item: string): string {
  const range = POSIX_CLASSES.get(item.replace(/\W/g, ''));
  if (!range) throw unsupported(item);
  return item.includes('^') ? `${quoteRegex(asciiMatching(`[^${range}]`))}\\x80-\\uffff` : range;
}

function asciiMatching(characterClass: string, flags = ''): string {
  const regex = new RegExp(characterClass, flags);
  return ASCII.filter((character) => regex.test(character)).join('');
}

function translateEscape(token: string): string {
  const hex = /^\\x\{?([\da-f]{1,2})\}?$/i.exec(token)?.[1];
  if (hex) return `\\x${hex.padStart(2, '0')}`;
  if (token === '\\e') return '\\x1b';
  if (token === '\\a') return '\\x07';
  if (/^\\(?:[^a-zA-Z\d]|[bBdDsSwWfnrt]|c[a-zA-Z]|[0-7]+)$/.test(token)) return token;
  throw unsupported(token);
}

function unsupported(form: string): Error {
  return new Error(`${form} is not supported`);
}
