// Evaluates IfModule, IfDefine and the other sections whose condition is settled when the configuration is read.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { translatePcre } from './pcre.js';
import { REASONS } from './reasons.js';
import { MODULES, RELIED_ON, shipsDirective, shipsSection, VERSION } from './shipped.js';
import { argumentsOf, atLine, type Directive, soleArgumentOf } from './syntax.js';

/** What the directives that have been read so far have declared. */
export interface LoadState {
  readonly modules: ReadonlySet<string>;
  /** A name maps to false after UnDefine. */
  readonly defines: ReadonlyMap<string, boolean>;
  readonly serverRoot: string;
  /** Whether we carry out the directive of this name. */
  isOurs(name: string): boolean;
}

interface ConditionResult {
  readonly holds: boolean;
  /** Why the condition may have had the other result on the user's Apache server. */
  readonly caveat?: string;
}

const HOLDS: ConditionResult = { holds: true };
const absent = (caveat: string): ConditionResult => ({ holds: false, caveat });

const CONDITIONS = new Map<string, (name: string, known: LoadState) => ConditionResult>(
  Object.entries({
    '<ifmodule>'(name: string, { modules }: LoadState): ConditionResult {
      const module = moduleName(name);
      if (RELIED_ON.has(module) || modules.has(module)) return HOLDS;
      if (MODULES.has(module)) return { holds: true, caveat: REASONS.presentModule(name) };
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

/** Returns undefined if the directive is not such a section. */
export function evaluateCondition(section: Directive, known: LoadState): ConditionResult | undefined {
  if (section.key === '<ifversion>') return { holds: atLine(section, () => isOurVersion(section)) };
  const evaluate = CONDITIONS.get(section.key);
  if (!evaluate) return undefined;
  // The "!" may stand before the quotes or inside them.
  const test = soleArgumentOf({ ...section, rest: section.rest.replace(/^!\s*(["']?)/, '$1!') });
  const { holds, caveat } = evaluate(test.replace(/^!/, ''), known);
  return { holds: holds !== test.startsWith('!'), caveat };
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
