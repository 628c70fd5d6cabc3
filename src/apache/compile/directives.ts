// The table of the directives that are carried out, and the handlers of those that set flags and Vary.
import { checkFields } from '../../node/env/append-vary.js';
import { REASONS } from '../parse/reasons.js';
import { type Directive, headerNameOf } from '../parse/syntax.js';
import { envRule } from './env-rules.js';
import { FILTER_DIRECTIVES } from './filter-directives.js';
import { type DirectiveHandler, takes } from './handler.js';
import { SETTING_DIRECTIVES } from './setting-directives.js';

const setEnvIf = (isCaseless: boolean, ...attribute: string[]): DirectiveHandler =>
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
  if (!/^(?:append|merge|add|set|unset)$/.test(action) || isComputed) return skip(REASONS.vary);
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

const HANDLERS = new Map<string, DirectiveHandler>(
  Object.entries({
    ...FILTER_DIRECTIVES,
    ...SETTING_DIRECTIVES,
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

export function isOurs(name: string): boolean {
  return HANDLERS.has(name.toLowerCase());
}

/** Returns undefined for a directive that is not carried out. That includes `Header` for anything but Vary. */
export function handlerOf(directive: Directive): DirectiveHandler | undefined {
  const isNotOurs = directive.key === 'header' && headerNameOf(directive) !== 'vary';
  return isNotOurs ? undefined : HANDLERS.get(directive.key);
}
