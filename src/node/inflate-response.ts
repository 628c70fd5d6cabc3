// `inflateResponse()`, which is Apache's `SetOutputFilter INFLATE`.

import type { Coding } from '../codecs/codings.js';
import { assertHasCrc32 } from '../codecs/framing.js';
import { acceptanceOf, negotiator } from '../deflate/negotiate.js';
import { InflateFilter } from '../inflate/filter.js';
import { type InflateOptions, LIMIT_CHECKS, type Limits } from '../inflate/limits.js';
import { assertHost } from '../util/mounting.js';
import { type Checks, checkOptions, oneOf } from '../util/validate.js';
import { NodeExchange } from './exchange.js';
import { interceptResponse } from './response/intercept.js';
import type { Middleware, Request, Response } from './types.js';

export interface InflateResponseOptions extends InflateOptions {
  /**
   * Leaves a response untouched if the client accepts its coding.
   * @default false
   * @example inflateResponse({ unlessAccepted: true })
   */
  unlessAccepted?: boolean | undefined;
}

export type CheckedResponseOptions = Limits & { unlessAccepted: boolean };

export const RESPONSE_CHECKS: Checks<CheckedResponseOptions> = {
  ...LIMIT_CHECKS,
  unlessAccepted: oneOf([true, false]),
};

interface Mounted {
  readonly filter: InflateFilter;
  readonly exchange: NodeExchange;
  /** With `unlessAccepted`, the codings that this client can read. */
  accepted?: readonly Coding[];
}

const negotiate = negotiator([], undefined);
const mounted = new WeakMap<Response, Mounted>();

/**
 * Decodes an encoded response, so that middleware mounted before this one sees plain bytes. A later call
 * overrides only the options that it names.
 * @example app.use(deflate(), rewriteBody, inflateResponse(), proxy);
 */
export function inflateResponse(options: InflateResponseOptions = {}): Middleware {
  return inflateResponseIf(() => true, checkOptions(options, RESPONSE_CHECKS));
}

/** `isWanted` is asked when the headers are complete. */
export function inflateResponseIf(
  isWanted: () => boolean,
  named: Partial<CheckedResponseOptions>,
): Middleware {
  const { unlessAccepted, ...limits } = named;
  assertHasCrc32();
  return function inflateResponse(req, res, next) {
    assertHost(req, 'node');
    const parts = mounted.get(res) ?? mount(req, res);
    const { filter, exchange } = parts;
    filter.isWanted = isWanted;
    Object.assign(filter.limits, limits);
    // The header is read now, since a proxy after us may change it for its upstream.
    if (unlessAccepted) parts.accepted = acceptanceOf(exchange, negotiate).readable;
    else if (unlessAccepted === false) parts.accepted = undefined;
    filter.passCodings(parts.accepted);
    next();
  };
}

function mount(req: Request, res: Response): Mounted {
  const exchange = new NodeExchange(req, res);
  const parts = { exchange, filter: new InflateFilter(exchange) };
  mounted.set(res, parts);
  exchange.rememberIfRemoved('content-encoding');
  interceptResponse(exchange, parts.filter);
  return parts;
}
