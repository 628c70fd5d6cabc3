// The sections whose condition is settled when the configuration is read.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { translatePcre } from './pcre.js';
import { REASONS } from './reasons.js';
import { MODULES, RELIED_ON, shipsDirective, shipsSection, VERSION } from './shipped.js';
import { argumentsOf, atLine, type Directive, soleArgumentOf } from './syntax.js';

/** What the directives so far have said. */
export interface Known {
  readonly modules: ReadonlySet<string>;
  /** False after UnDefine. */
  readonly defines: ReadonlyMap<string, boolean>;
  readonly serverRoot: string;
  /** Whether we carry out the directive of this name. */
  isOurs(name: string): boolean;
}

interface Answer {
  readonly holds: boolean;
  /** Why the old server may have answered otherwise. */
  readonly doubt?: string;
}

const SURE: Answer = { holds: true };
const absent = (doubt: string): Answer => ({ holds: false, doubt });

const QUESTIONS = new Map<string, (name: string, known: Known) => Answer>(
  Object.entries({
    '<ifmodule>'(name: string, { modules }: Known): Answer {
      const module = moduleName(name);
      if (RELIED_ON.has(module) || modules.has(module)) return SURE;
      if (MODULES.has(module)) return { holds: true, doubt: REASONS.presentModule(name) };
      return absent(REASONS.absentModule(name));
    },
    '<ifdefine>'(name: string, { defines }: Known): Answer {
      const holds = defines.get(name);
      return holds === undefined ? absent(REASONS.absentDefine(name)) : { holds };
    },
    '<iffile>'(name: string, { serverRoot }: Known): Answer {
      const path = resolve(serverRoot, name);
      return existsSync(path) ? SURE : absent(REASONS.absentFile(path));
    },
    '<ifdirective>': (name: string, known: Known) =>
      known.isOurs(name) || shipsDirective(name) ? SURE : absent(REASONS.absentDirective(name)),
    '<ifsection>': (name: string) => (shipsSection(name) ? SURE : absent(REASONS.absentDirective(name))),
  }),
);

/** Nothing for any other directive. */
export function answerTo(section: Directive, known: Known): Answer | undefined {
  if (section.key === '<ifversion>') return { holds: atLine(section, () => isOurVersion(section)) };
  const ask = QUESTIONS.get(section.key);
  if (!ask) return undefined;
  // The "!" may stand before the quotes or inside them.
  const test = soleArgumentOf({ ...section, rest: section.rest.replace(/^!\s*(["']?)/, '$1!') });
  const { holds, doubt } = ask(test.replace(/^!/, ''), known);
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
