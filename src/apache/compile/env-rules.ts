// Compiles SetEnvIf and BrowserMatch to `setEnvIf` middleware.
import { FLAG_NAMES, warnIfMisspelt } from '../../env/flags.js';
import { attributeReader, plainAddress } from '../../node/env/attributes.js';
import { setEnvWhere } from '../../node/env/set-env.js';
import { requestHeader } from '../../node/exchange.js';
import type { Middleware, Request } from '../../node/types.js';
import { translatePcre } from '../parse/pcre.js';

export const COMPRESSION_FLAGS: readonly string[] = [...FLAG_NAMES, 'no-brotli'];

/** Apache's variables ignore letter case and our flags do not, so each name keeps its first spelling. */
export class FlagNames {
  private readonly spellings = new Map(COMPRESSION_FLAGS.map((name) => [name, name]));

  spell(name: string): string {
    const spelling = this.spellings.get(name.toLowerCase()) ?? name;
    this.spellings.set(name.toLowerCase(), spelling);
    warnIfMisspelt(spelling, COMPRESSION_FLAGS);
    return spelling;
  }
}

export function envRule(words: readonly string[], isCaseless: boolean, names: FlagNames): Middleware {
  const [attribute = '', pattern = '', ...settings] = words;
  const respelt = settings.map((setting) => {
    const [, bang, name = '', value = ''] = /^(!?)([^=]*)=?(.*)$/s.exec(setting) ?? [];
    // Apache marks a removal with a "!" in place of the value, and gives an empty value 1.
    if (bang || value.startsWith('!')) return `!${names.spell(name)}`;
    return `${names.spell(name)}=${value || '1'}`;
  });
  return setEnvWhere(readerOf(attribute, names), translatePcre(pattern, isCaseless), respelt);
}

function readerOf(attribute: string, names: FlagNames): (req: Request) => string {
  if (/^server_addr$/i.test(attribute)) return (req) => plainAddress(req.socket?.localAddress) ?? '';
  if (/^remote_host$/i.test(attribute)) return attributeReader('Remote_Addr');
  if (/^[\w-]+$/.test(attribute)) return attributeReader(names.spell(attribute));
  // Any other name is a regex, and the last header that it matches counts.
  const regex = translatePcre(attribute, true);
  return (req) => {
    const name = Object.keys(req.headers).findLast((each) => !each.startsWith(':') && regex.test(each));
    return (name && requestHeader(req, name)) ?? '';
  };
}
