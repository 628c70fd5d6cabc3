// Picks the virtual host for a request. Node may listen on any address, so only the host name counts.

import { quoteRegex } from '../parse/pcre.js';
import { argumentsOf, atLine, type Directive, soleArgumentOf } from '../parse/syntax.js';

export interface Named {
  /** The names are in lower case, and may have wildcards. */
  readonly names: readonly string[];
}

export const NAME_DIRECTIVE = /^server(?:name|alias)$/;

/** TLS usually ends in front of Node, so the hosts that served TLS come first. */
export function sortHosts(hosts: readonly Directive[]): Directive[] {
  const rankOf = ({ rest, children }: Directive): number => {
    if (/:443(?![^\s"'])/.test(rest)) return 0;
    return children.some((child) => child.key === 'sslengine' && /^\W?on\b/i.test(child.rest)) ? 1 : 2;
  };
  return hosts.toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** A host without a ServerName has the main server's. A name in the VirtualHost tag counts too. */
export function hostNames(host: Directive, mainName: Directive | undefined): string[] {
  const own = host.children.findLast(({ key }) => key === 'servername') ?? mainName;
  const listed = (directive: Directive): string[] =>
    atLine(directive, () => argumentsOf(directive, 1, Infinity));
  return [
    ...(own ? [bareName(soleArgumentOf(own))] : []),
    ...host.children
      .filter(({ key }) => key === 'serveralias')
      .flatMap(listed)
      .map((name) => name.toLowerCase()),
    ...listed(host)
      .map(bareName)
      .filter((name) => name !== '*' && name !== '_default_'),
  ];
}

/** Returns a function that finds the first host with a given name. */
export function hostFinder<Host extends Named>(hosts: readonly Host[]): (name: string) => Host | undefined {
  const exact = new Map<string, number>();
  const wildcards: { regex: RegExp; at: number }[] = [];
  for (const [at, { names }] of hosts.entries()) {
    for (const name of names) {
      if (/[*?]/.test(name)) wildcards.push({ regex: wildcardRegex(name), at });
      else if (!exact.has(name)) exact.set(name, at);
    }
  }
  return (name) => {
    const first = exact.get(name) ?? hosts.length;
    return hosts[wildcards.find(({ regex, at }) => at < first && regex.test(name))?.at ?? first];
  };
}

/** Removes the scheme, the port and a final dot. */
export function bareName(text: string): string {
  return text
    .toLowerCase()
    .replace(/^https?:\/\//, '')
    .replace(/:[^:\]]*$/, '')
    .replace(/\.$/, '');
}

function wildcardRegex(name: string): RegExp {
  const translate = (token: string): string =>
    token.startsWith('*') ? '.*' : token === '?' ? '.' : quoteRegex(token);
  return new RegExp(`^${name.replace(/\*+|./gs, translate)}$`);
}
