// `inflateRequest()` for a Request.
import { BYTE_FIELDS, describeErrorText } from '../http/content.js';
import { contentCodings } from '../http/headers.js';
import { ACCEPTED_CODINGS, unsupportedError, warnOfBodyAlreadyRead } from '../inflate/errors.js';
import { decodableCodings } from '../inflate/inflater.js';
import { checkLimits, DEFAULT_LIMITS, type InflateOptions, type Limits } from '../inflate/limits.js';
import { assertHost } from '../util/mounting.js';
import type { Handler, Middleware } from './deflate.js';
import { abortSignalOf, canBeRebuilt, copyOf, edit, rebuild } from './exchange.js';
import { shareState } from './request-state.js';
import { Upload } from './upload.js';

const uploads = new WeakMap<Request, Upload>();

/**
 * Gives `next` a Request with the plain bytes of an encoded body. A later call overrides only the limits that it names.
 * @example Bun.serve({ fetch: (request) => inflate(request, app.fetch) }); // inflate = inflateRequest({ limit: '1mb' })
 */
export function inflateRequest(options: InflateOptions = {}): Middleware {
  const named = checkLimits(options);
  // Not async, so that a wrong kind of request throws.
  return function inflateRequest(request, next) {
    assertHost(request, 'fetch');
    return handle(named, request, next);
  };
}

async function handle(named: Partial<Limits>, request: Request, next: Handler): Promise<Response> {
  const { headers } = request;
  Object.assign(uploads.get(request)?.limits ?? {}, named);
  const names = contentCodings(headers.get('content-encoding') ?? undefined);
  // A part of a coded body cannot be decoded.
  if (names.length === 0 || headers.has('content-range') || !mayHaveBody(request)) return next(request);
  if (request.bodyUsed) {
    warnOfBodyAlreadyRead();
    return next(request);
  }
  const codings = decodableCodings(names);
  if (!codings)
    return answerWith(unsupportedError(names), new Headers({ 'Accept-Encoding': ACCEPTED_CODINGS }));

  const upload = new Upload(request, codings, { ...DEFAULT_LIMITS, ...named });
  try {
    const response = await next(withPlainBody(request, upload));
    if (upload.isPartlyRead && response.status >= 400 && canBeRebuilt(response))
      return discardingAfter(response, upload);
    // An application that has answered with the right status keeps its own text.
    if (!upload.refusal || response.status === upload.refusal.status) return response;
    response.body?.cancel().catch(() => {});
    return answerWith(upload.refusal, copyOf(response.headers));
  } catch (error) {
    if (upload.refusal) return answerWith(upload.refusal, new Headers());
    throw error;
  } finally {
    upload.isAnswered = true;
  }
}

/**
 * With no Content-Length to go by, a limit such as Hono's bodyLimit() reads a part, and leaves the rest to us. That must wait
 * for the end of the response, which may come from an upstream that the upload is still going to.
 */
function discardingAfter(response: Response, upload: Upload): Response {
  const headers = copyOf(response.headers);
  const flush = (): void => upload.discardIfAbandoned();
  if (response.body)
    return rebuild(response, headers, response.body.pipeThrough(new TransformStream({ flush })));
  flush();
  return response;
}

/** The headers are asked first. Once `body` has been touched, @hono/node-server 2 no longer drains an unread upload. */
function mayHaveBody(request: Request): boolean {
  const { method, headers } = request;
  if (method === 'GET' || method === 'HEAD' || headers.get('content-length') === '0') return false;
  return headers.has('content-length') || headers.has('transfer-encoding') || request.body !== null;
}

function withPlainBody(request: Request, upload: Upload): Request {
  const { url, method } = request;
  const headers = new Headers(request.headers);
  for (const name of ['content-encoding', ...BYTE_FIELDS]) headers.delete(name);
  const signal = abortSignalOf(request);
  const plain = new Request(url, { method, headers, signal, body: upload.plain, duplex: 'half' });
  // On Deno the original's signal is left alone until the application asks for it.
  if (!signal) Object.defineProperty(plain, 'signal', { get: () => request.signal });
  shareState(request, plain);
  uploads.set(plain, upload);
  return plain;
}

function answerWith({ message, status = 500 }: Error & { status?: number }, headers: Headers): Response {
  describeErrorText({ setHeader: (name, value) => edit(headers, name, value) }, message);
  return new Response(message, { status, headers });
}
