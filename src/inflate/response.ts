import createDebug from 'debug';
import type { Coding } from '../codecs/codec.js';
import { Conditions, isStrong, withSuffix } from '../http/etag.js';
import type { BodyStream, ResponseFilter, Rewriter, Sink } from '../http/filter.js';
import {
  contentCodings,
  forbidsTransform,
  headerText,
  isBodiless,
  isPartial,
  removeByteHeaders,
} from '../http/headers.js';
import { interceptResponse } from '../http/intercept.js';
import type { Middleware, Request, Response } from '../http/types.js';
import { decodableCodings, Inflater } from './inflater.js';
import { checkLimits, DEFAULT_LIMITS, type InflateOptions, type Limits } from './limits.js';

const debug = createDebug('mod-deflate:inflate');

/** Apache's suffix, for every coding. */
const ETAG_SUFFIX = 'gunzip';
const MOST_HELD = 1024 * 1024;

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
  return (req, res, next) => {
    let filter = filters.get(res);
    if (!filter) {
      filter = new InflateFilter(req, res);
      filters.set(res, filter);
      interceptResponse(res, filter);
    }
    filter.isWanted = isWanted;
    Object.assign(filter.limits, named);
    next();
  };
}

class InflateFilter implements ResponseFilter {
  readonly limits: Limits = { ...DEFAULT_LIMITS, limit: Infinity };
  isWanted = (): boolean => true;
  private readonly conditions: Conditions | undefined;
  private codings: Coding[] = [];

  constructor(
    private readonly req: Request,
    private readonly res: Response,
  ) {
    this.conditions = Conditions.of(req);
    this.conditions?.hideSuffixes([ETAG_SUFFIX]);
  }

  claims(): boolean {
    const { res } = this;
    if (res.statusCode === 304) {
      const etag = this.plainEtag();
      if (etag && this.conditions?.firstHeld([etag])) res.setHeader('ETag', etag);
      return false;
    }
    if (isBodiless(res.statusCode) || isPartial(res) || forbidsTransform(res)) return false;
    this.codings = decodableCodings(contentCodings(headerText(res, 'content-encoding'))) ?? [];
    return this.codings.length > 0 && this.isWanted();
  }

  begin(): Rewriter | undefined {
    const { req, res, codings, limits } = this;
    debug('%s %s: response body: %s', req.method, req.url, codings.join(', '));
    res.removeHeader('content-encoding');
    removeByteHeaders(res);
    const etag = this.plainEtag();
    if (etag) res.setHeader('ETag', etag);
    if (req.method === 'HEAD') return undefined;
    return { stream: (sink) => holdingBack(sink, (held) => new Inflater(codings, limits, held)) };
  }

  failed(): number {
    return 502;
  }

  private plainEtag(): string | undefined {
    const etag = headerText(this.res, 'etag');
    return etag && isStrong(etag) ? withSuffix(etag, ETAG_SUFFIX) : undefined;
  }
}

/** Keeps the first output back while more input is at hand, so that damage in it can still become a 502. */
function holdingBack(sink: Sink, open: (sink: Sink) => BodyStream): BodyStream {
  let held: Buffer[] | undefined = [];
  let heldLength = 0;
  const release = async (): Promise<void> => {
    if (!held?.length) return;
    const bytes = Buffer.concat(held);
    held = undefined;
    await sink(bytes);
  };
  const stream = open((bytes) => {
    if (!held) return sink(bytes);
    held.push(bytes);
    heldLength += bytes.length;
    return heldLength < MOST_HELD ? undefined : release();
  });
  return {
    flushAfter: 0,
    delaysHead: true,
    write: (chunk) => stream.write(chunk),
    flush: release,
    end: () => stream.end().then(release),
    close: () => stream.close(),
  };
}
