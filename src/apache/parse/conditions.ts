// The sections whose condition is settled when the configuration is read.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { translatePcre } from './pcre.js';
import { REASONS } from './reasons.js';
import { MODULES, RELIED_ON, shipsDirective, shipsSection, VERSION } from './shipped.js';
import { argumentsOf, atLine, type Directive, soleArgumentOf } from './syntax.js';

/** What the directives so far have said. */
export interface LoadState {
  readonly modules: ReadonlySet<string>;
  /** False after UnDefine. */
  readonly defines: ReadonlyMap<string, boolean>;
  readonly serverRoot: string;
  /** Whether we carry out the directive of this name. */
  isOurs(name: string): boolean;
}

interface ConditionResult {
  readonly holds: boolean;
  /** Why the old server may have answered otherwise. */
  readonly doubt?: string;
}

const HOLDS: ConditionResult = { holds: true };
const absent = (doubt: string): ConditionResult => ({ holds: false, doubt });

const CONDITIONS = new Map<string, (name: string, known: LoadState) => ConditionResult>(
  Object.entries({
    '<ifmodule>'(name: string, { modules }: LoadState): ConditionResult {
      const module = moduleName(name);
      if (RELIED_ON.has(module) || modules.has(module)) return HOLDS;
      if (MODULES.has(module)) return { holds: true, doubt: REASONS.presentModule(name) };
      return absent(REASONS.absentModule(name));
    },
    '<ifdefine>'(name: string, { defines }: LoadState): ConditionResult {
      const holds = defines.get(name);
      return holds === undefined ? absent(REASONS.absentDefine(name)) : { holds };
    },
    '<iffile>'(name: string, { serverRoot }: LoadState): ConditionResult {
      const path = resolve(serverRoot, name);
      return existsSync(path) ? HOLDS : absent(REASONS.absentFile(path));
    },
    '<ifdirective>': (name: string, known: LoadState) =>
      known.isOurs(name) || shipsDirective(name) ? HOLDS : absent(REASONS.absentDirective(name)),
    '<ifsection>': (name: string) => (shipsSection(name) ? HOLDS : absent(REASONS.absentDirective(name))),
  }),
);

/** Nothing for any other directive. */
export function evaluateCondition(section: Directive, known: LoadState): ConditionResult | undefined {
  if (section.key === '<ifversion>') return { holds: atLine(section, () => isOurVersion(section)) };
  const evaluate = CONDITIONS.get(section.key);
  if (!evaluate) return undefined;
  // The "!" may stand before the quotes or inside them.
  const test = soleArgumentOf({ ...section, rest: section.rest.replace(/^!\s*(["']?)/, '$1!') });
  const { holds, doubt } = evaluate(test.replace(/^!/, ''), known);
  return { holds: holds !== test.startsWith('!'), doubt };
}

/** `mod_deflate.c` and `deflate_module` name the same module. */
export function moduleName(text: string): string {
  return /^["']?(?:mod_)?(\w*?)(?:_module)?(?:\W|$)/.exec(text.toLowerCase())?.[1] ?? '';
}

function isOurVersion(section: Directive): boolean {
  const words = argumentsOf(section, 1, 2);
  const version = words.pop() ?? '';
  const [, bang, operator] = /^(!?)(==?|[<>]=?|~)$/.exec(words[0] ?? '=') ?? [];
  if (!operator) throw new Error(`"${words[0]}" is not one of =, ==, <, <=, >, >= and ~`);
  const pattern = operator === '~' ? version : operator.startsWith('=') && /^\/(.*)\/$/.exec(version)?.[1];
  const holds = pattern ? translatePcre(pattern).test(VERSION) : operator.includes(relationTo(version));
  return holds !== (bang === '!');
}

function relationTo(version: string): '<' | '=' | '>' {
  if (!/^\d+(?:\.\d*){0,2}$/.test(version)) throw new Error(`"${version}" is not a version such as 2.4`);
  const theirs = version.split('.');
  const gaps = VERSION.split('.').map((part, at) => Number(part) - Number(theirs[at] ?? 0));
  const gap = gaps.find(Boolean);
  return gap === undefined ? '=' : gap > 0 ? '>' : '<';
}
