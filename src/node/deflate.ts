// `deflate()` for Node's request and response. It mounts a DeflateFilter, which decides. `interceptResponse` then
// sends the handler's calls to a ResponseWriter, which feeds the Compressor and writes the output through Downstream.

import { notesPublisher } from '../deflate/channel.js';
import { DeflateFilter } from '../deflate/filter.js';
import { type CommonOptions, checkDeflateOptions } from '../deflate/options.js';
import { Settings } from '../deflate/settings.js';
import { isCompressible } from '../http/media-types.js';
import { assertHost } from '../util/mounting.js';
import { onCompleted } from './completion.js';
import { NodeExchange, typeOf } from './exchange.js';
import { isHttp2 } from './protocol.js';
import { interceptResponse } from './response/intercept.js';
import type { ResponseWriter } from './response/writer.js';
import type { Middleware, Request, Response } from './types.js';

export interface DeflateOptions extends CommonOptions {
  /**
   * Decides in place of `types`, and turns the sampling of downloads off. `deflate.filter` tests for the default types.
   * @example deflate({ filter: (req, res) => !req.headers['x-raw'] && deflate.filter(req, res) })
   */
  filter?: Filter | undefined;
}

/** Written as a method, whose parameters are bivariant, so that a filter may also declare narrower arguments. */
type Filter = { filter(req: Request, res: Response): boolean }['filter'];

/** What the first `deflate()` of a request has mounted. */
interface Mounted {
  readonly filter: DeflateFilter;
  readonly writer: ResponseWriter;
}

const MOUNTED = Symbol('mod-deflate mounted');
type FilteredResponse = Response & { [MOUNTED]?: Mounted };

/**
 * Compresses responses. A later `deflate()` on the same request overrides only the options that it names.
 * @example app.use(deflate());
 */
export function deflate(options: DeflateOptions = {}): Middleware {
  return deflateWith(settingsOf(options));
}

/** Checks the options. A route that has them answers HEAD like GET, even behind the drop-in. */
export function settingsOf(options: DeflateOptions): Settings {
  return new Settings({ ...checkDeflateOptions(options), leavesHeadPlain: false });
}

/** `onMounted` runs for each request, before its handler. */
export function deflateWith(settings: Settings, onMounted?: (writer: ResponseWriter) => void): Middleware {
  return function deflate(req, res, next) {
    assertHost(req, 'node');
    let mounted: Mounted;
    try {
      mounted = mountDeflate(req, res, settings);
    } catch (conflict) {
      return next(conflict);
    }
    onMounted?.(mounted.writer);
    const answer = mounted.filter.dictionaryResponse();
    if (!answer) return next();
    res.writeHead(answer.status, answer.headers);
    res.end(answer.body ?? '');
  };
}

/** Mounts a filter, or overrides the options of the one that is there. Throws if the two conflict. */
export function mountDeflate(req: Request, res: FilteredResponse, settings: Settings): Mounted {
  if (res[MOUNTED]) res[MOUNTED].filter.override(settings);
  else res[MOUNTED] = mount(req, res, settings);
  return res[MOUNTED];
}

/** The filter that the first `deflate()` of a request has mounted. */
export function filterOf(res: FilteredResponse): DeflateFilter | undefined {
  return res[MOUNTED]?.filter;
}

function mount(req: Request, res: Response, settings: Settings): Mounted {
  const exchange = new NodeExchange(req, res);
  // The filter may hide these headers, and a route's options may bring them back.
  const mayGet304 = req.headers['if-none-match'] || req.headers['if-modified-since'];
  const filter = new DeflateFilter(exchange, settings);
  const writer = interceptResponse(exchange, filter);
  if (mayGet304) exchange.rememberIfRemoved('content-type');
  if (res.headersSent) filter.skip('headers-sent');
  // HTTP/2 emits `finish` even when the client left before there was anything to decide.
  else if (isHttp2(res)) res.prependListener('finish', () => filter.hasDecided || filter.skip('aborted'));
  const publish = notesPublisher(req, filter);
  if (publish) onCompleted(req, res, publish);
  return { filter, writer };
}

/** This is `deflate.filter`: whether the response's Content-Type is known to compress well. */
export function shouldCompress(_req: Request, res: Response): boolean {
  return isCompressible(typeOf(res));
}
