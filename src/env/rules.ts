// The syntax of `setEnv` and `setEnvIf`: 'name', 'name=value' and '!name'.
import { invalid } from '../util/validate.js';
import { warnIfMisspelt } from './flags.js';

/** A value of `undefined` removes the flag. */
type Setting = readonly [name: string, value: string | undefined];

export function parseSettings(settings: unknown[]): Setting[] {
  const allowed = "'name', 'name=value' or '!name'";
  if (settings.length === 0) throw invalid('a setting', undefined, allowed);
  return settings.map((setting) => {
    const match =
      typeof setting === 'string' ? /^(?:!([^\s=]+)|([^\s=!][^\s=]*)(?:=(.*))?)$/s.exec(setting) : null;
    if (!match) throw invalid('a setting', setting, allowed);
    const [, removed, name = '', value = '1'] = match;
    warnIfMisspelt(removed ?? name);
    return removed ? [removed, undefined] : [name, value];
  });
}

export function applySettings(env: Map<string, string>, settings: Setting[], match?: RegExpExecArray): void {
  for (const [name, value] of settings) {
    if (value === undefined) env.delete(name);
    else env.set(name, match ? value.replace(/\$(\d)/g, (_all, group) => match[Number(group)] ?? '') : value);
  }
}
