// `inflateRequest()`, which is Apache's `SetInputFilter DEFLATE`.
import { isDeepStrictEqual } from 'node:util';
import createDebug from 'debug';
import type { Coding } from '../codecs/codings.js';
import { BYTE_FIELDS, isByteField } from '../http/content.js';
import { contentCodings } from '../http/headers.js';
import {
  ACCEPTED_CODINGS,
  type InflateError,
  unsupportedError,
  warnOfBodyAlreadyRead,
} from '../inflate/errors.js';
import { type Counts, decodableCodings, Inflater, openStrictDecoder } from '../inflate/inflater.js';
import { checkLimits, DEFAULT_LIMITS, type InflateOptions, type Limits } from '../inflate/limits.js';
import { assertHost } from '../util/mounting.js';
import { NodeExchange } from './exchange.js';
import { lingerOnClose, rebuildDistinct } from './internals.js';
import { hasUnreadBody, RequestBodyDecoder } from './request/body-decoder.js';
import type { Middleware, NextFunction, Request, Response } from './types.js';

const debug = createDebug('mod-deflate:inflate');

/** What `res.locals.inflate` holds. The counts grow as the body is read. */
export interface InflateNotes extends Counts {
  /** The coding, or both in the order they were applied, as in `'gzip, br'`. */
  encoding: string;
}

const limitsInForce = new WeakMap<Request, Limits>();

/**
 * Makes `req` yield the plain bytes of an encoded body. A later call overrides only the limits that it names.
 * @example app.use(inflateRequest({ limit: '10mb' }), express.json());
 */
export function inflateRequest(options: InflateOptions = {}): Middleware {
  return inflateRequestWith(checkLimits(options));
}

export function inflateRequestWith(named: Partial<Limits>): Middleware {
  return function inflateRequest(req, res, next) {
    assertHost(req, 'node');
    const names = contentCodings(req.headers['content-encoding']);
    const inForce = limitsInForce.get(req);
    // A part of a coded body cannot be decoded.
    const isDecodable = names.length > 0 && !req.headers['content-range'];
    if (req.readableDidRead && (isDecodable || changesLimits(named, inForce))) warnOfBodyAlreadyRead();
    if (names.length === 0) Object.assign(inForce ?? {}, named);
    else if (isDecodable && hasUnreadBody(req)) {
      const codings = decodableCodings(names);
      if (!codings) return next(refuseCodings(req, res, names));
      inflate(req, res, codings, { ...DEFAULT_LIMITS, ...named }, next);
    }
    next();
  };
}

function changesLimits(named: Partial<Limits>, inForce: Limits | undefined): boolean {
  return inForce !== undefined && !isDeepStrictEqual({ ...inForce, ...named }, inForce);
}

function inflate(req: Request, res: Response, codings: Coding[], limits: Limits, next: NextFunction): void {
  const notes: InflateNotes = { encoding: codings.join(', '), input: 0, output: 0 };
  debug('%s %s: request body: %s', req.method, req.url, notes.encoding);
  const exchange = new NodeExchange(req, res);
  exchange.note('inflate', notes);
  limitsInForce.set(req, limits);
  new RequestBodyDecoder(
    req,
    res,
    (sink, signal) => new Inflater(codings, openStrictDecoder, limits, sink, signal, notes),
    (error) => report(error, res, next),
  );
  for (const name of ['content-encoding', ...BYTE_FIELDS]) exchange.setRequestHeader(name, undefined);
  req.prependListener('end', () => removeByteTrailers(req));
  // Without a Content-Length, this header is how body parsers and proxies know that there is a body.
  exchange.setRequestHeader('transfer-encoding', 'chunked');
}

/** A digest in a trailer is that of the coded bytes, like one in a header. */
function removeByteTrailers(req: Request): void {
  if (!req.rawTrailers?.length) return;
  // Node builds this view lazily from the raw list, so it is read before that changes.
  for (const name of BYTE_FIELDS) delete req.trailers[name];
  for (let at = req.rawTrailers.length - 2; at >= 0; at -= 2) {
    if (isByteField(req.rawTrailers[at] ?? '')) req.rawTrailers.splice(at, 2);
  }
  rebuildDistinct(req, 'trailersDistinct', req.rawTrailers);
}

function refuseCodings(req: Request, res: Response, names: string[]): InflateError {
  req.once('end', lingerOnClose(req));
  if (!res.headersSent) res.setHeader('Accept-Encoding', ACCEPTED_CODINGS);
  return unsupportedError(names);
}

function report(error: Error & { status?: number }, res: Response, next: NextFunction): void {
  if (res.writableEnded) return;
  // A `next` that takes no argument would ignore the error and run the handler a second time.
  if (next.length > 0) next(error);
  else if (res.headersSent) res.destroy(error);
  else {
    res.statusCode = error.status ?? 500;
    res.setHeader('Content-Type', 'text/plain; charset=utf-8');
    res.setHeader('Content-Length', Buffer.byteLength(error.message));
    res.end(error.message);
  }
}
