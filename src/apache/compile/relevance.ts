// Decides whether compression depends on a directive that is not carried out.
import { lookup } from 'mime-types';
import { REASONS } from '../parse/reasons.js';
import { type Directive, headerNameOf, WORD } from '../parse/syntax.js';
import { handlerOf } from './directives.js';
import { COMPRESSION_FLAGS } from './env-rules.js';
import { NEUTRAL_FILTER } from './filter-directives.js';
import { bareType, picksHandler } from './media-types.js';
import type { Scope } from './scope.js';

/** What the whole configuration makes compression depend on. */
interface Dependencies {
  /** The names are in lower case. */
  readonly flags: ReadonlySet<string>;
  readonly types: ReadonlySet<string>;
  readonly hasInputFilter: boolean;
  readonly hasSeveralHosts: boolean;
}

export function findDependencies(directives: readonly Directive[], scopes: readonly Scope[]): Dependencies {
  const flags = new Set(COMPRESSION_FLAGS);
  const testedBy = new Map<string, Set<string>>();
  for (const directive of directives) {
    const words = wordsOf(directive);
    if (directive.key === 'header' && handlerOf(directive)) {
      for (const word of words) if (word.startsWith('env=')) flags.add(word.replace(/^env=!?/, ''));
    } else if (/^setenvif(?:nocase)?$/.test(directive.key)) {
      for (const flag of flagsSetBy(directive))
        testedBy.set(flag, (testedBy.get(flag) ?? new Set()).add(words[0] ?? ''));
    }
  }
  // A flag also matters if a rule tests it in order to set one that matters. The loop also visits the flags that it
  // adds.
  for (const flag of flags) for (const tested of testedBy.get(flag) ?? []) flags.add(tested);
  return {
    flags,
    types: new Set(scopes.flatMap(({ types }) => [...types.values()].flat())),
    hasInputFilter: scopes.some((scope) => scope.hasInputFilter()),
    hasSeveralHosts: directives.filter(({ key }) => key === '<virtualhost>').length > 1,
  };
}

/** Returns why ignoring the directive affects compression and what to do about it, or undefined if it does not. */
export function whyItMatters(directive: Directive, dependencies: Dependencies): string | undefined {
  const { key, skipReason, children } = directive;
  if (/^include(?:optional)?$/.test(key)) return skipReason ?? REASONS.section;
  if (/^filter(?:provider|chain|declare|protocol)$/.test(key)) return REASONS.smartFilter;
  // In Apache this directive is also the default limit of an inflated body.
  if (key === 'limitrequestbody') return dependencies.hasInputFilter ? REASONS.requestLimit : undefined;
  if (key === 'servername' || key === 'serveralias')
    return dependencies.hasSeveralHosts ? skipReason : undefined;
  if (handlerOf(directive))
    return wouldMatter(directive, dependencies) ? (skipReason ?? REASONS.section) : undefined;
  if (key.endsWith('header') && /^(?:accept|content)-encoding$/.test(headerNameOf(directive) ?? '')) {
    return repairsMangledHeader(directive) ? REASONS.mangledHeader : REASONS.codingHeader;
  }
  if (flagsSetBy(directive).some((flag) => dependencies.flags.has(flag))) return REASONS.flag;
  return children.map((child) => whyItMatters(child, dependencies)).find(Boolean);
}

/** HTML5 Boilerplate has `RequestHeader append Accept-Encoding "gzip,deflate" env=HAVE_Accept-Encoding`. */
function repairsMangledHeader(directive: Directive): boolean {
  const [action = '', name, , condition = ''] = wordsOf(directive);
  const isAddition = directive.key === 'requestheader' && /^(?:add|append|merge|set)$/.test(action);
  return isAddition && name === 'accept-encoding' && /^env=[^!]/.test(condition);
}

/** Whether a directive that is normally carried out would have changed what is compressed. */
function wouldMatter(directive: Directive, { flags, types }: Dependencies): boolean {
  const { key } = directive;
  const [first = '', ...others] = wordsOf(directive);
  const isListed = (extension: string): boolean => types.has(lookup(extension) || '');
  if (/env|^browsermatch/.test(key)) return flagsSetBy(directive).some((flag) => flags.has(flag));
  if (/^(?:set|add)\w+filter/.test(key))
    return !first.split(';').every((name) => name !== 'none' && NEUTRAL_FILTER.test(name));
  if (key === 'addtype' && picksHandler(first)) return false;
  if (key === 'addtype')
    return others.some((extension) => isListed(extension) !== types.has(bareType(first)));
  if (key === 'removetype') return [first, ...others].some(isListed);
  return key !== 'forcetype' || (types.size > 0 && (first === 'none' || !picksHandler(first)));
}

/** Where the names of flags start among the arguments. */
const FIRST_FLAG = new Map(
  Object.entries({
    unsetenv: 0,
    passenv: 0,
    setenvifexpr: 1,
    browsermatch: 1,
    browsermatchnocase: 1,
    setenvif: 2,
    setenvifnocase: 2,
  }),
);

function flagsSetBy(directive: Directive): string[] {
  const { key, rest } = directive;
  if (key === 'rewriterule') return rest.toLowerCase().match(/(?<=[[,](?:e|env)=!?)[^:,\]]+/g) ?? [];
  if (key === 'setenv') return wordsOf(directive).slice(0, 1);
  const first = FIRST_FLAG.get(key);
  return first === undefined
    ? []
    : wordsOf(directive)
        .slice(first)
        .map((word) => word.replace(/^!|=.*/gs, ''));
}

/**
 * Returns the arguments in lower case. Unlike `argumentsOf` it never throws, since an ignored directive must not stop
 * the load.
 */
function wordsOf({ rest }: Directive): string[] {
  return (rest.toLowerCase().match(WORD) ?? []).map((word) => word.replace(/^["']|["']$/g, ''));
}
