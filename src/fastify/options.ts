// The options of the plugin, and of a route.
import type { RegisterOptions } from 'fastify';
import { checkDeflateOptions } from '../deflate/options.js';
import { OFF, Settings } from '../deflate/settings.js';
import { type InflateOptions, LIMIT_CHECKS, type Limits } from '../inflate/limits.js';
import { type DeflateOptions, settingsOf } from '../node/deflate.js';
import {
  type CheckedResponseOptions,
  type InflateResponseOptions,
  RESPONSE_CHECKS,
} from '../node/inflate-response.js';
import { warnOnce } from '../util/errors.js';
import { type Checks, checkOptions, invalid, oneOf } from '../util/validate.js';
import { refuseCompressOptions } from './compress-options.js';

export interface PluginOptions extends DeflateOptions {
  /**
   * With `false`, only routes that have `config.deflate` are compressed.
   * @default true
   * @example app.register(deflate, { global: false })
   */
  global?: boolean | undefined;
  /**
   * Inflates responses that have a Content-Encoding. Takes `true` or the options.
   * @default false
   * @example app.register(deflate, { inflateResponse: { unlessAccepted: true } })
   */
  inflateResponse?: boolean | InflateResponseOptions | undefined;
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
  /**
   * Inflates responses on this route, and overrides the options that it names. `false` turns that off.
   * @example app.get('/tiles/*', { config: { inflateResponse: { unlessAccepted: true } } }, handler)
   */
  inflateResponse?: boolean | InflateResponseOptions | undefined;
}

/** The route options of @fastify/compress. */
export interface CompressOptions {
  compress?: unknown;
  decompress?: unknown;
}

/** The options in force in a context or on a route. What has no options is not inflated. */
export interface Resolved {
  readonly settings: Settings;
  readonly isGlobal: boolean;
  readonly inflateRequest: Partial<Limits> | undefined;
  readonly inflateResponse: Partial<CheckedResponseOptions> | undefined;
}

const ON = new Settings({ isOff: false });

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
  const { prefix: _, logLevel: _level, logSerializers: _serializers, ...ours } = options;
  const { global = outer?.isGlobal ?? true, inflateRequest, inflateResponse, ...rest } = ours;
  refuseCompressOptions(rest);
  const own = settingsOf(rest);
  return {
    settings: outer ? own.mergedOver(outer.settings) : own,
    isGlobal: oneOf([true, false])(global, 'global'),
    ...inflatingFor(inflateRequest, inflateResponse, outer),
  };
}

export function resolveRoute(config: RouteConfig & CompressOptions, context: Resolved): Resolved {
  const { isGlobal, settings } = context;
  const { deflate: given = isGlobal ? undefined : false } = config;
  const deflate = isTurnedOff(config, 'compress', 'deflate') ? false : given;
  const inflate = isTurnedOff(config, 'decompress', 'inflateRequest') ? false : config.inflateRequest;
  return {
    settings: deflate === undefined ? settings : settingsFor(deflate).mergedOver(settings),
    isGlobal,
    ...inflatingFor(inflate, config.inflateResponse, context),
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
  if (typeof option === 'boolean') return option ? ON : OFF;
  assertObject(option, 'config.deflate');
  refuseCompressOptions(option);
  const settings = settingsByOptions.get(option) ?? new Settings(checkDeflateOptions(option));
  settingsByOptions.set(option, settings);
  return settings;
}

function inflatingFor(
  request: unknown,
  response: unknown,
  outer: Resolved | undefined,
): Pick<Resolved, 'inflateRequest' | 'inflateResponse'> {
  return {
    inflateRequest: optionsOver(outer?.inflateRequest, request, LIMIT_CHECKS, 'inflateRequest'),
    inflateResponse: optionsOver(outer?.inflateResponse, response, RESPONSE_CHECKS, 'inflateResponse'),
  };
}

/** `option` is true, false, or an object that overrides what it names. */
function optionsOver<T>(
  inherited: Partial<T> | undefined,
  option: unknown,
  checks: Checks<T>,
  name: string,
): Partial<T> | undefined {
  if (option === undefined) return inherited;
  if (typeof option === 'boolean') return option ? (inherited ?? {}) : undefined;
  assertObject(option, name);
  return { ...inherited, ...checkOptions(option, checks, name) };
}

function assertObject(option: unknown, name: string): asserts option is object {
  if (typeof option !== 'object' || option === null) throw invalid(name, option, 'true, false or an object');
}
