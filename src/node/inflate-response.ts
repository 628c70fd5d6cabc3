// `inflateResponse()`, which is Apache's `SetOutputFilter INFLATE`.

import { assertHasCrc32 } from '../codecs/framing.js';
import { InflateFilter } from '../inflate/filter.js';
import { checkLimits, type InflateOptions, type Limits } from '../inflate/limits.js';
import { assertHost } from '../util/mounting.js';
import { NodeExchange } from './exchange.js';
import { interceptResponse } from './response/intercept.js';
import type { Middleware, Response } from './types.js';

const filters = new WeakMap<Response, InflateFilter>();

/**
 * Decodes an encoded response, so that middleware mounted before this one sees plain bytes. A later call
 * overrides only the limits that it names.
 * @example app.use(deflate(), rewriteBody, inflateResponse(), proxy);
 */
export function inflateResponse(options: InflateOptions = {}): Middleware {
  return inflateResponseIf(() => true, checkLimits(options));
}

/** `isWanted` is asked when the headers are complete. */
export function inflateResponseIf(isWanted: () => boolean, named: Partial<Limits>): Middleware {
  assertHasCrc32();
  return function inflateResponse(req, res, next) {
    assertHost(req, 'node');
    let filter = filters.get(res);
    if (!filter) {
      const exchange = new NodeExchange(req, res);
      filter = new InflateFilter(exchange);
      filters.set(res, filter);
      interceptResponse(exchange, filter);
    }
    filter.isWanted = isWanted;
    Object.assign(filter.limits, named);
    next();
  };
}
