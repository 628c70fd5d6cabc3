// The second stage: compiles a tree of directives to the sites that it describes.
import { folderOf } from '../parse/folders.js';
import { REASONS } from '../parse/reasons.js';
import { type Directive, flatten, soleArgumentOf } from '../parse/syntax.js';
import { ALIAS_DIRECTIVE, type Alias, aliasesIn } from './aliases.js';
import { FlagNames } from './env-rules.js';
import type { ModuleSettings } from './handler.js';
import { hostFinder, hostNames, NAME_DIRECTIVE, type Named, sortHosts } from './hosts.js';
import { IgnoredDirectives, type Report } from './ignored.js';
import { Server } from './server.js';

/** A virtual host, or the main server if there is none. */
export interface Site {
  /** The main server, and then the virtual host if there is one. */
  readonly servers: readonly Server[];
  readonly root: string | undefined;
  /** The first that matches applies. A virtual host's come before the main server's. */
  readonly aliases: readonly Alias[];
  readonly settings: ModuleSettings;
}

interface Host extends Site, Named {
  readonly section: Directive;
}

export interface Config extends Report {
  readonly hasFilter: boolean;
  /** The first site also answers requests for an unknown name. */
  readonly sites: readonly Site[];
  siteNamed(name: string): Site;
}

export function compile(tree: readonly Directive[], documentRoot: string | undefined): Config {
  const [names, skipped] = [new FlagNames(), new IgnoredDirectives()];
  const serverOf = (
    directives: readonly Directive[],
    given: (string | undefined)[],
    aliases: readonly Alias[],
  ): Server => {
    const roots = [...new Set(given.filter((root) => root !== undefined))];
    return new Server(directives, { roots, aliased: aliases.map(({ folder }) => folder) }, names, skipped);
  };
  const rootOf = (directives: readonly Directive[]): string | undefined => {
    const declared = directives.findLast(({ key, skipReason }) => key === 'documentroot' && !skipReason);
    if (documentRoot !== undefined) return folderOf(documentRoot);
    return declared && folderOf(soleArgumentOf(declared), declared.serverRoot);
  };

  const outermost = tree.filter(({ key }) => key !== '<virtualhost>');
  const sections = sortHosts(tree.filter(({ key }) => key === '<virtualhost>'));
  const mainRoot = rootOf(outermost);
  const mainName = outermost.findLast(({ key }) => key === 'servername');
  const roots = sections.map(({ children }) => rootOf(children) ?? mainRoot);
  const mainAliases = aliasesIn(outermost);
  const hostAliases = sections.map(({ children }) => aliasesIn(children));
  const allAliases = [...mainAliases, ...hostAliases.flat()];
  const main = serverOf(outermost, sections.length > 0 ? roots : [mainRoot], allAliases);

  const hosts = sections.map((section, at): Host => {
    const own = section.children.filter(({ key, skipReason }) => skipReason || !NAME_DIRECTIVE.test(key));
    const aliases = [...(hostAliases[at] ?? []), ...mainAliases];
    const server = serverOf(own, [roots[at]], aliases);
    return {
      section,
      names: hostNames(section, mainName),
      servers: [main, server],
      root: roots[at],
      aliases,
      // As in Apache, a host with any setting of a module has none of the main server's.
      settings: { ...main.settings, ...server.settings },
    };
  });
  const fallback = hosts[0] ?? {
    servers: [main],
    root: mainRoot,
    aliases: mainAliases,
    settings: main.settings,
  };
  const findHost = hostFinder(hosts);

  for (const host of hosts) {
    const winners = host.names.length > 0 ? host.names.map((name) => findHost(name) ?? host) : [fallback];
    if (host === fallback || winners.includes(host)) continue;
    const isLoss = hasFilter(host) && !winners.every(hasFilter);
    skipped.addPart(host.section, isLoss ? REASONS.hiddenHost : undefined);
  }

  const servers = [...new Set([main, ...hosts.flatMap((host) => host.servers)])];
  if (servers.some((server) => server.sections.some(({ selector }) => selector.kind !== 'location'))) {
    const followed = new Set(allAliases.map(({ directive }) => directive));
    for (const directive of flatten(tree))
      if (ALIAS_DIRECTIVE.test(directive.key) && !followed.has(directive))
        skipped.addPart(directive, directive.skipReason ?? REASONS.alias);
  }

  const scopes = servers.flatMap((each) => each.scopes);
  return {
    ...skipped.report(tree, scopes),
    hasFilter: main.hasFilter() || hosts.some(hasFilter),
    sites: hosts.length > 0 ? hosts : [fallback],
    siteNamed: (name) => findHost(name) ?? fallback,
  };
}

function hasFilter({ servers }: Site): boolean {
  return servers.some((server) => server.hasFilter());
}
