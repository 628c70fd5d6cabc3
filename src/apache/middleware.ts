// The public functions of `mod-deflate/apache`. Each runs the three stages: parse, compile and runtime.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isUint8Array } from 'node:util/types';
import type { Middleware } from '../node/types.js';
import { checkOptions, invalid, oneOf } from '../util/validate.js';
import { isOurs } from './compile/directives.js';
import { type IgnoredDirective, warnAboutIgnored, warnAboutNoFilter } from './compile/ignored.js';
import { compile } from './compile/sites.js';
import { readFile, readText } from './parse/read.js';
import type { Directive } from './parse/syntax.js';
import { createMiddleware } from './runtime/request.js';

export interface ApacheOptions {
  /**
   * The folder that `/` stood for in Apache, to which Directory sections are matched. It need not exist.
   * @default the DocumentRoot of the request's virtual host, or else of the main server
   * @example fromApacheConfig(text, { documentRoot: '/var/www/html' })
   */
  documentRoot?: string | undefined;
  /**
   * Compresses a user's own responses even when another site asks for them, as Apache does.
   * @default false
   * @example fromApacheConfig(text, { crossOrigin: true })
   */
  crossOrigin?: boolean | undefined;
}

export type ApacheMiddleware = Middleware & {
  /** The directives that are not carried out, in the order of the text. */
  readonly ignored: readonly IgnoredDirective[];
};

/**
 * Runs the compression directives of an Apache configuration.
 * @example app.use(fromApacheConfig('AddOutputFilterByType DEFLATE text/html text/css'));
 */
export function fromApacheConfig(text: string | Uint8Array, options: ApacheOptions = {}): ApacheMiddleware {
  if (typeof text !== 'string' && !isUint8Array(text)) throw invalid('text', text, 'a string or a Buffer');
  return middlewareOf(readText(text, isOurs), options, 'the Apache configuration');
}

/**
 * As `fromApacheConfig`, for a file and all that it includes. They are read once, now.
 * @example app.use(fromApacheFile('conf/httpd.conf'));
 */
export function fromApacheFile(path: string | URL, options: ApacheOptions = {}): ApacheMiddleware {
  const isFileUrl = path instanceof URL && path.protocol === 'file:';
  const file = resolve(isFileUrl ? fileURLToPath(path) : checkPath(path, 'path'));
  return middlewareOf(readFile(file, isOurs), options, file);
}

function middlewareOf(tree: readonly Directive[], options: ApacheOptions, source: string): ApacheMiddleware {
  const checks = { documentRoot: checkPath, crossOrigin: oneOf([true, false]) };
  const { documentRoot, ...common } = checkOptions<ApacheOptions>(options, checks);
  const config = compile(tree, documentRoot);
  warnAboutIgnored(config);
  if (!config.hasFilter) warnAboutNoFilter(source);
  return Object.assign(createMiddleware(config, common), { ignored: config.ignored });
}

function checkPath(value: unknown, name: string): string {
  if (typeof value === 'string' && value !== '') return value;
  throw invalid(name, value, 'a path');
}
