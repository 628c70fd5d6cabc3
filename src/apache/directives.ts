// The directives that we carry out.
import { type CommonOptions, checkDeflateOptions, isMediaRange, type NoteNames } from '../deflate/options.js';
import { checkFields } from '../env/append-vary.js';
import { envRule, type FlagNames } from './env-rules.js';
import { type Directive, headerNameOf } from './parse.js';
import { ALL, type Scope } from './scope.js';

export interface Context {
  readonly scope: Scope;
  readonly options: Omit<CommonOptions, 'notes'> & { notes?: NoteNames };
  readonly names: FlagNames;
  /** Reports that the directive, or a part of it, was not carried out. */
  skip(affectsCompression: boolean): void;
}

interface Handler {
  readonly least: number;
  readonly most: number;
  /** Apache refuses it inside a section. */
  readonly isServerWide?: boolean;
  apply(words: string[], context: Context): void;
}

const takes = (least: number, most: number, apply: Handler['apply']): Handler => ({ least, most, apply });

function integerOf(word: string | undefined, least: number, most = Number.MAX_SAFE_INTEGER): number {
  const value = /^\d+$/.test(word ?? '') ? Number(word) : Number.NaN;
  if (value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new Error(`the value must be an integer ${range}, not "${word}"`);
}

function choiceOf<const T>(word: string | undefined, choices: Record<string, T>): T {
  const found = Object.entries(choices).find(([name]) => name.toLowerCase() === word?.toLowerCase());
  if (found) return found[1];
  throw new Error(`the value must be one of ${Object.keys(choices).join(', ')}, not "${word}"`);
}

function serverWide(most: number, read: (words: string[], context: Context) => CommonOptions): Handler {
  const apply: Handler['apply'] = (words, context) => {
    Object.assign(context.options, checkDeflateOptions(read(words, context)));
  };
  return { least: 1, most, apply, isServerWide: true };
}

/** Any other name may be a compressor, or a misspelt DEFLATE. */
const NEUTRAL_FILTERS = ['includes', 'buffer', 'substitute', 'sed', 'proxy-html', 'xml2enc', 'rate_limit'];

function filtersOf(list: string | undefined, { skip }: Context): string[] {
  const filters = (list ?? '').toLowerCase().split(';').filter(Boolean);
  const foreign = filters.filter((name) => name !== 'deflate' && name !== 'inflate' && name !== 'none');
  if (foreign.length > 0) skip(foreign.some((name) => !NEUTRAL_FILTERS.includes(name)));
  return filters;
}

const setFilter = (side: 'input' | 'output'): Handler =>
  takes(1, 1, ([list], context) => context.scope[side].set(ALL, filtersOf(list, context)));

const addFilter = (side: 'input' | 'output'): Handler =>
  takes(2, Infinity, ([list, ...extensions], context) => {
    const filters = filtersOf(list, context);
    for (const extension of extensions)
      context.scope[side].set(extension.toLowerCase().replace(/^\./, ''), filters);
  });

const addFilterByType = takes(2, Infinity, ([list, ...given], context) => {
  const { scope, skip } = context;
  // Apache compares types as plain text, so "text/*" or "text/html," matches nothing.
  const types = given
    .filter((type) => isMediaRange(type) && !type.includes('*'))
    .map((type) => type.toLowerCase());
  if (types.length < given.length) skip(true);
  for (const filter of filtersOf(list, context)) {
    const known = scope.types.get(filter) ?? [];
    for (const type of types) known.push(type);
    scope.types.set(filter, known);
  }
});

const setEnvIf = (isCaseless: boolean, ...attribute: string[]): Handler =>
  takes(3 - attribute.length, Infinity, (words, { scope, names }) => {
    scope.envRules.push(envRule([...attribute, ...words], isCaseless, names));
  });

const varyHeader = takes(2, 6, (words, { scope, names, skip }) => {
  const table = /^(?:always|onsuccess)$/i.test(words[0] ?? '') ? words.shift() : undefined;
  const action = words.shift()?.toLowerCase() ?? '';
  const field = action === 'unset' ? undefined : words[1];
  const [condition, extra] = words.slice(action === 'unset' ? 1 : 2);
  const [, bang, flag] = /^env=(!?)(.+)$/i.exec(condition ?? '') ?? [];
  const isComputed = /%|^expr=/i.test(field ?? '') || /^(?:expr=|early$)/i.test(condition ?? '');
  if (!/^(?:append|merge|add|set|unset)$/.test(action) || isComputed) return skip(true);
  if (extra !== undefined || (condition && !flag))
    throw new Error(`"${extra ?? condition}" is not a condition such as env=name`);
  const env = flag && bang + names.spell(flag);
  if (action !== 'unset') checkFields(field ?? '');
  scope.varyRules.push({
    isAlways: /always/i.test(table ?? ''),
    replaces: action.endsWith('set'),
    field,
    env,
  });
});

const HANDLERS = new Map<string, Handler>(
  Object.entries({
    SetOutputFilter: setFilter('output'),
    SetInputFilter: setFilter('input'),
    AddOutputFilter: addFilter('output'),
    AddInputFilter: addFilter('input'),
    AddOutputFilterByType: addFilterByType,

    DeflateBufferSize: serverWide(1, ([size]) => ({ bufferSize: integerOf(size, 1) })),
    DeflateCompressionLevel: serverWide(1, ([level]) => ({ level: integerOf(level, 1, 9) })),
    DeflateMemLevel: serverWide(1, ([level]) => ({ memLevel: integerOf(level, 1, 9) })),
    DeflateWindowSize: serverWide(1, ([bits]) => ({ windowBits: integerOf(bits, 1, 15) })),
    DeflateAlterETag: serverWide(1, ([mode]) => ({
      etag: choiceOf(mode, { AddSuffix: 'suffix', NoChange: 'keep', Remove: 'remove' }),
    })),
    DeflateFilterNote: serverWide(2, (words, { options }) => {
      const kind = choiceOf(words.at(-2) ?? 'Ratio', { Input: 'input', Output: 'output', Ratio: 'ratio' });
      return { notes: { ...options.notes, [kind]: words.at(-1) } };
    }),
    DeflateInflateLimitRequestBody: takes(1, 1, ([size], { scope }) => {
      scope.limits.limit = integerOf(size, 0) || Infinity;
    }),
    DeflateInflateRatioLimit: takes(1, 1, ([ratio], { scope }) => {
      scope.limits.ratioLimit = integerOf(ratio, 1);
    }),
    DeflateInflateRatioBurst: takes(1, 1, ([count], { scope }) => {
      scope.limits.ratioBurst = integerOf(count, 1);
    }),

    SetEnv: takes(1, 2, ([name = '', value = ''], { scope, names }) =>
      scope.env.set(names.spell(name), value),
    ),
    UnsetEnv: takes(1, Infinity, (words, { scope, names }) => {
      for (const name of words) scope.env.set(names.spell(name), undefined);
    }),
    SetEnvIf: setEnvIf(false),
    SetEnvIfNoCase: setEnvIf(true),
    BrowserMatch: setEnvIf(false, 'User-Agent'),
    BrowserMatchNoCase: setEnvIf(true, 'User-Agent'),
    Header: varyHeader,
  }).map(([name, handler]) => [name.toLowerCase(), handler]),
);

/** Of all that `Header` can do, only Vary is ours. */
export function handlerOf(directive: Directive): Handler | undefined {
  const isForeign = directive.key === 'header' && headerNameOf(directive) !== 'vary';
  return isForeign ? undefined : HANDLERS.get(directive.key);
}
