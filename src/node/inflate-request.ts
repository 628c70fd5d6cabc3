// `inflateRequest()`, which is Apache's `SetInputFilter DEFLATE`.
import { isDeepStrictEqual } from 'node:util';
import createDebug from 'debug';
import type { Coding } from '../codecs/codings.js';
import { BYTE_FIELDS, isByteField } from '../http/content.js';
import { contentCodings } from '../http/headers.js';
import {
  ACCEPTED_CODINGS,
  type InflateError,
  tooLargeError,
  unsupportedError,
  warnOfBodyAlreadyRead,
} from '../inflate/errors.js';
import { type Counts, decodableCodings, Inflater, openStrictDecoder } from '../inflate/inflater.js';
import { checkLimits, DEFAULT_LIMITS, type InflateOptions, type Limits } from '../inflate/limits.js';
import { assertHost } from '../util/mounting.js';
import { NodeExchange } from './exchange.js';
import { keepSocketReadable, lingerOnClose, rebuildDistinct } from './internals.js';
import { mayHaveBody, RequestBodyDecoder } from './request/body-decoder.js';
import type { Middleware, NextFunction, Request, Response } from './types.js';

const debug = createDebug('mod-deflate:inflate');

/** What `res.locals.inflate` holds. The counts grow as the body is read. */
export interface InflateNotes extends Counts {
  /** The coding, or both in the order they were applied, as in `'gzip, br'`. */
  encoding: string;
}

/**
 * The most that is inflated of a DELETE or OPTIONS request before its handler runs. http-proxy 1.18 forwards the body of
 * those methods with no framing unless it has a Content-Length (`deleteLength` in passes/web-incoming.js), and the
 * upstream then takes it for another request.
 */
const MAX_BYTES_AHEAD = 1024 * 1024;

const uploads = new WeakMap<Request, { limits: Limits; notes: InflateNotes }>();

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
    if (names.length === 0) return next(overrideLimits(req, named));
    // A part of a coded body cannot be decoded.
    if (req.headers['content-range']) return next();
    if (req.readableDidRead) warnOfBodyAlreadyRead();
    if (req.readableDidRead || req.destroyed) return next();
    if (!mayHaveBody(req)) {
      // A body parser would otherwise try to decode the empty body, and find it truncated.
      new NodeExchange(req, res).setRequestHeader('content-encoding', undefined);
      return next();
    }
    const codings = decodableCodings(names);
    if (codings) inflate(req, res, codings, { ...DEFAULT_LIMITS, ...named }, next);
    else next(refuseCodings(req, res, names));
  };
}

/** For a request that an earlier call is inflating. Returns an error if what is decoded already is over the new limit. */
function overrideLimits(req: Request, named: Partial<Limits>): InflateError | undefined {
  const upload = uploads.get(req);
  if (!upload) return undefined;
  const { limits, notes } = upload;
  if (req.readableDidRead && !isDeepStrictEqual({ ...limits, ...named }, limits)) warnOfBodyAlreadyRead();
  Object.assign(limits, named);
  return !req.readableDidRead && notes.output > limits.limit ? tooLargeError(limits.limit) : undefined;
}

function inflate(req: Request, res: Response, codings: Coding[], limits: Limits, next: NextFunction): void {
  const notes: InflateNotes = { encoding: codings.join(', '), input: 0, output: 0 };
  debug('%s %s: request body: %s', req.method, req.url, notes.encoding);
  const exchange = new NodeExchange(req, res);
  exchange.note('inflate', notes);
  uploads.set(req, { limits, notes });
  const decoder = new RequestBodyDecoder(
    req,
    res,
    (sink, signal) => new Inflater(codings, openStrictDecoder, limits, sink, signal, notes),
    (error) => report(error, res, next),
  );
  const hadLength = req.headers['content-length'] !== undefined;
  for (const name of ['content-encoding', ...BYTE_FIELDS]) exchange.setRequestHeader(name, undefined);
  req.prependListener('end', () => removeByteTrailers(req));

  if (hadLength && (req.method === 'DELETE' || req.method === 'OPTIONS')) {
    limits.limit = Math.min(limits.limit, MAX_BYTES_AHEAD);
    decoder.decodeAll((error) => {
      if (error) return report(error, res, next);
      exchange.setRequestHeader('content-length', String(notes.output));
      keepSocketReadable(req);
      next();
    });
    return;
  }
  // Without a Content-Length, this header is how body parsers and proxies know that there is a body. A request with
  // neither a length nor a type may well have none, and Fastify would refuse it for a body of no known type.
  if (hadLength || req.headers['content-type']) exchange.setRequestHeader('transfer-encoding', 'chunked');
  // Fastify checks this against `bodyLimit`, and against a Content-Length that a hook has copied.
  Object.defineProperty(req, 'receivedEncodedLength', { configurable: true, get: () => notes.input });
  next();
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
