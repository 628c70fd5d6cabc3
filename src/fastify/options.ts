// The options of the plugin, and of a route.
import type { RegisterOptions } from 'fastify';
import { checkDeflateOptions } from '../deflate/options.js';
import { Settings } from '../deflate/settings.js';
import { type InflateOptions, LIMIT_CHECKS, type Limits } from '../inflate/limits.js';
import type { DeflateOptions } from '../node/deflate.js';
import { warnOnce } from '../util/errors.js';
import { checkOptions, invalid } from '../util/validate.js';

export interface PluginOptions extends DeflateOptions {
  /**
   * Inflates compressed uploads. Takes `true` or the limits.
   * @default false
   * @example app.register(deflate, { inflateRequest: { limit: '1mb' } })
   */
  inflateRequest?: boolean | InflateOptions | undefined;
}

export interface RouteConfig {
  /**
   * Overrides the options that it names for this route. `false` turns compression off.
   * @example app.get('/account', { config: { deflate: false } }, handler)
   */
  deflate?: boolean | DeflateOptions | undefined;
  /**
   * Inflates uploads on this route, and overrides the limits that it names. `false` turns that off.
   * @example app.post('/logs', { config: { inflateRequest: { limit: '50mb' } } }, handler)
   */
  inflateRequest?: boolean | InflateOptions | undefined;
}

/** The route options of @fastify/compress. */
export interface CompressOptions {
  compress?: unknown;
  decompress?: unknown;
}

/** The options in force in a context or on a route. Without `limits`, uploads are not inflated. */
export interface Resolved {
  readonly settings: Settings;
  readonly limits: Partial<Limits> | undefined;
}

/** Routes that share their options, such as a GET and its HEAD, also share a cache and dictionaries. */
const settingsByOptions = new WeakMap<object, Settings>();

/** `outer` is from an earlier registration, in this context or around it. */
export function resolvePlugin(
  options: PluginOptions & RegisterOptions,
  outer: Resolved | undefined,
): Resolved {
  if (typeof options !== 'object' || options === null)
    throw invalid('options', options, 'an object, as in app.register(deflate, options)');
  // Fastify passes on its own options of `register`, which have no effect on a plugin that adds no context.
  const { inflateRequest, prefix: _, logLevel: _level, logSerializers: _serializers, ...rest } = options;
  const own = new Settings({ ...checkDeflateOptions(rest), leavesHeadPlain: false });
  return {
    settings: outer ? own.mergedOver(outer.settings) : own,
    limits: limitsFor(inflateRequest, outer?.limits),
  };
}

export function resolveRoute(config: RouteConfig & CompressOptions, context: Resolved): Resolved {
  const deflate = isTurnedOff(config, 'compress', 'deflate') ? false : config.deflate;
  const inflate = isTurnedOff(config, 'decompress', 'inflateRequest') ? false : config.inflateRequest;
  return {
    settings: deflate === undefined ? context.settings : settingsFor(deflate).mergedOver(context.settings),
    limits: limitsFor(inflate, context.limits),
  };
}

function isTurnedOff(
  config: CompressOptions,
  theirs: keyof CompressOptions,
  ours: keyof RouteConfig,
): boolean {
  if (config[theirs] !== undefined && config[theirs] !== false) {
    warnOnce(
      'MOD_DEFLATE_ROUTE_OPTION',
      `the route option ${theirs} has no effect unless it is false; use config.${ours}`,
    );
  }
  return config[theirs] === false;
}

function settingsFor(option: unknown): Settings {
  if (typeof option === 'boolean') return new Settings({ isOff: !option });
  assertObject(option, 'config.deflate');
  const settings = settingsByOptions.get(option) ?? new Settings(checkDeflateOptions(option));
  settingsByOptions.set(option, settings);
  return settings;
}

function limitsFor(option: unknown, inherited: Resolved['limits']): Resolved['limits'] {
  if (option === undefined) return inherited;
  if (typeof option === 'boolean') return option ? { ...inherited } : undefined;
  assertObject(option, 'inflateRequest');
  return { ...inherited, ...checkOptions(option, LIMIT_CHECKS, 'inflateRequest') };
}

function assertObject(option: unknown, name: string): asserts option is object {
  if (typeof option !== 'object' || option === null) throw invalid(name, option, 'true, false or an object');
}
