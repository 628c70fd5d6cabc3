// The directives that give files their filters, types and codings.
import { isMediaRange } from '../../deflate/options.js';
import { REASONS } from '../parse/reasons.js';
import { type DirectiveContext, type DirectiveHandler, takes } from './handler.js';
import { bareType, namesOf } from './media-types.js';
import { ALL, type Table } from './scope.js';

const OUR_FILTERS = ['deflate', 'inflate', 'brotli_compress'];
/** Filters that are known not to compress. Any other name may be a compressor, or a misspelt DEFLATE. */
export const NEUTRAL_FILTER = /^(?:none|includes|buffer|substitute|sed|proxy-html|xml2enc|rate_limit)$/;

function filtersOf(list: string | undefined, { skip }: DirectiveContext): string[] {
  const filters = (list ?? '').toLowerCase().split(';').filter(Boolean);
  const foreign = filters.filter((name) => name !== 'none' && !OUR_FILTERS.includes(name));
  if (foreign.length > 0)
    skip(foreign.every((name) => NEUTRAL_FILTER.test(name)) ? undefined : REASONS.filter);
  return filters.filter((name) => OUR_FILTERS.includes(name));
}

const extensionOf = (word: string): string => word.toLowerCase().replace(/^\./, '');

const setFilter = (side: 'input' | 'output'): DirectiveHandler =>
  takes(1, 1, ([list], context) => context.scope.tables[side].set(ALL, filtersOf(list, context)));

/** Marks a removed extension. Within a section, an Add directive cannot undo that, except for AddType. */
const REMOVED: readonly string[] = [];

const addTo = (name: Table, read: (word: string, context: DirectiveContext) => string[]): DirectiveHandler =>
  takes(2, Infinity, ([word = '', ...extensions], context) => {
    const table = context.scope.tables[name];
    const values = read(word, context);
    for (const extension of extensions.map(extensionOf)) {
      if (table.get(extension) !== REMOVED) table.set(extension, values);
    }
  });

const removeFrom = (name: Table): DirectiveHandler =>
  takes(1, Infinity, (extensions, { scope }) => {
    for (const word of extensions) scope.tables[name].set(extensionOf(word), name === 'type' ? [] : REMOVED);
  });

/** The filters use this type, but Content-Type is not changed, so the directive is reported as partly ignored. */
function declaredTypes(word: string, { skip }: DirectiveContext): string[] {
  skip();
  return /^none$/i.test(word) ? [] : [bareType(word)];
}

function declaredCodings(word: string): string[] {
  if (!/^[\w.+-]+$/.test(word)) throw new Error(`"${word}" is not the name of a coding, such as gzip`);
  // Apache sends "x-gzip" only to a client that spells it so, and no client does any more.
  return [word.toLowerCase().replace(/^x-(?=gzip$)/, '')];
}

const addFilterByType = takes(2, Infinity, ([list, ...given], context) => {
  const { scope, skip } = context;
  // Apache compares types as plain text, so "text/*" or "text/html," matches nothing.
  const types = given
    .filter((type) => isMediaRange(type) && !/^!|\*/.test(type))
    .map((type) => type.toLowerCase());
  if (types.length < given.length) skip(REASONS.mediaType);
  for (const filter of filtersOf(list, context)) {
    const known = scope.types.get(filter) ?? [];
    for (const type of types.flatMap(namesOf)) known.push(type);
    scope.types.set(filter, known);
  }
});

export const FILTER_DIRECTIVES: Record<string, DirectiveHandler> = {
  SetOutputFilter: setFilter('output'),
  SetInputFilter: setFilter('input'),
  AddOutputFilter: addTo('output', filtersOf),
  AddInputFilter: addTo('input', filtersOf),
  RemoveOutputFilter: removeFrom('output'),
  RemoveInputFilter: removeFrom('input'),
  AddOutputFilterByType: addFilterByType,

  AddType: addTo('type', declaredTypes),
  ForceType: takes(1, 1, ([type = ''], context) =>
    context.scope.tables.type.set(ALL, declaredTypes(type, context)),
  ),
  RemoveType: removeFrom('type'),
  AddEncoding: addTo('encoding', declaredCodings),
  RemoveEncoding: removeFrom('encoding'),
};
