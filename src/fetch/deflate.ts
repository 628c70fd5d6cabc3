// `deflate()` for a Request and a Response.
import type { WaitingBody, WholeBodyTransform } from '../body/filter.js';
import { notesPublisher } from '../deflate/channel.js';
import { DeflateFilter } from '../deflate/filter.js';
import { type CommonOptions, checkDeflateOptions } from '../deflate/options.js';
import { Settings } from '../deflate/settings.js';
import { declaredLength } from '../http/headers.js';
import { EMPTY_BUFFER } from '../util/bytes.js';
import { asError, warnOfLostResponse } from '../util/errors.js';
import { IS_BUN, IS_DENO } from '../util/runtime.js';
import { Signal } from '../util/signal.js';
import { abortSignalOf, canBeRebuilt, FetchExchange } from './exchange.js';
import { type RequestState, runWithFilter, stateOf } from './request-state.js';
import { Source } from './source.js';
import { transformStream } from './stream.js';

export interface DeflateOptions extends CommonOptions {
  /**
   * Decides in place of the type test.
   * @example deflate({ filter: (request, response) => response.headers.has('x-compress') })
   */
  filter?: Filter | undefined;
}

/** Written as a method, so that a filter may declare a host's own subclass of Request. */
type Filter = { filter(request: Request, response: Response): boolean }['filter'];

/** Written so that TypeScript can spell it out in a user's declarations, as `Middleware` in node/types.ts explains. */
export type Middleware = {
  call: (request: Request, next: (request: Request) => Response | Promise<Response>) => Promise<Response>;
}['call'];

export type Handler = Parameters<Middleware>[1];

/**
 * Compresses what `next` returns. A later `deflate()` on the same request overrides only the options that it names.
 * @example Bun.serve({ fetch: (request) => compress(request, app.fetch) }); // compress = deflate()
 */
export function deflate(options: DeflateOptions = {}): Middleware {
  const settings = new Settings(checkDeflateOptions(options));
  // Not async, so that a wrong kind of request throws. Express 4 would leave a rejection unhandled.
  return function deflate(request, next) {
    return handle(settings, stateOf(request), request, next);
  };
}

async function handle(
  settings: Settings,
  state: RequestState,
  request: Request,
  next: Handler,
): Promise<Response> {
  if (state.filter) {
    state.filter.override(settings);
    return respond(state.filter, request, next);
  }
  const original = state.filterOfOriginal(settings);
  original?.override(settings);
  const exchange = new FetchExchange(request, state);
  // A copy gets a filter too, because the ETag suffixes must be removed from the copy's own If-None-Match and If-Match.
  const filter = new DeflateFilter(exchange, settings);
  let response: Response;
  try {
    const answer = (): ReturnType<Handler> => respond(filter, request, next);
    response = await (original ? answer() : runWithFilter(request, filter, settings, answer));
  } finally {
    exchange.restoreRequest();
  }
  // For a copy of a request, the `deflate()` of the original compresses this response when it gets there. But if that
  // one has already answered, as it has for a copy that refreshes a cache in the background, we compress it here.
  if (state.filterOfOriginal(settings)) return response;
  try {
    return await rewrite(exchange, filter, request, response);
  } catch (error) {
    warnOfLostResponse(asError(error));
    filter.onError(asError(error));
    response.body?.cancel(error).catch(() => {});
    throw error;
  } finally {
    publishWhenFinal(request, filter, exchange.streamSignal);
  }
}

function publishWhenFinal(request: Request, filter: DeflateFilter, streamSignal: Signal | undefined): void {
  const publish = notesPublisher(request, filter);
  if (!publish) return;
  // A host need not cancel the stream of a client that has left. @hono/node-server 2 does not, if it left early.
  const abortSignal = streamSignal && abortSignalOf(request);
  if (!streamSignal || abortSignal?.aborted) publish();
  else {
    streamSignal.onAbort(publish);
    abortSignal?.addEventListener('abort', publish);
  }
}

function respond(filter: DeflateFilter, request: Request, next: Handler): ReturnType<Handler> {
  const answer = filter.dictionaryResponse();
  return answer ? new Response(answer.body, answer) : next(request);
}

async function rewrite(
  exchange: FetchExchange,
  filter: DeflateFilter,
  request: Request,
  response: Response,
): Promise<Response> {
  if (!canBeRebuilt(response)) {
    filter.skip('no-body');
    return response;
  }
  exchange.receive(response);
  if (!filter.wantsBody(undefined)) return exchange.withOwnBody(response);
  const unread = filter.wantsSample ? cloneIfSizedByBun(response) : undefined;
  const { body } = response;
  // Bun 1.5 adds the Content-Type of a string only as it sends it (oven-sh/bun#8530), and would label our bytes as a
  // download.
  const hasHiddenType = IS_BUN && body !== null && exchange.header('content-type') === undefined;
  if (body?.locked || response.bodyUsed || hasHiddenType) {
    filter.skip(hasHiddenType ? 'type' : 'no-body');
    return response;
  }
  const { isHead } = exchange;
  const declared = declaredLength(exchange) ?? 0;
  const source = body && new Source(body);
  if (filter.wantsSample) await source?.waitForFirstChunk();
  const whole = source ? await source.readWhole() : EMPTY_BUFFER;
  const compressor = filter.createTransform(whole?.length, source?.chunksAhead ?? []);

  if (compressor && whole) {
    const output = await compressWhole(compressor, whole, request);
    if (!output) return exchange.withBody(response, whole);
    exchange.setHeader('Transfer-Encoding', undefined);
    exchange.setHeader('Content-Length', String(output.length));
    return exchange.withBody(response, output);
  }
  if (compressor && source) {
    exchange.streamSignal = new Signal();
    const onFailure = (error: Error): number => filter.onError(error);
    const stream = transformStream(source, compressor, declared, exchange.streamSignal, onFailure);
    return exchange.withBody(response, stream);
  }
  if (isHead && exchange.header('content-encoding') !== undefined) {
    void source?.cancel();
    return exchange.withBody(response, bodyOfUnknownLength());
  }
  if (unread) {
    void source?.cancel();
    return exchange.withOwnBody(unread);
  }
  if (!source) return exchange.withOwnBody(response);
  // The host may have known the length of the handler's Response, but cannot tell it from the bytes that we have read.
  const isFramed =
    exchange.header('content-length') !== undefined || exchange.header('transfer-encoding') !== undefined;
  if (whole?.length && !isFramed) exchange.setHeader('Content-Length', String(whole.length));
  return exchange.withBody(response, whole ?? source.toStream());
}

/**
 * Bun 1.5 sends a length, and the ranges of a `Bun.file`, only for a body that nobody has read. A clone of a file or of
 * bytes is free, but that of a stream would read ahead, and only `Bun.inspect` tells them apart.
 */
function cloneIfSizedByBun(response: Response): Response | undefined {
  if (!IS_BUN || response.bodyUsed) return undefined;
  const description: string = Reflect.get(globalThis, 'Bun').inspect(response);
  return /^ {2}(?:FileRef|Blob) \(/m.test(description) ? response.clone() : undefined;
}

/**
 * The body for HEAD, whose compressed length is unknown. Deno 2.9 and Bun 1.1 (oven-sh/bun#15355) declare a length of
 * zero for a null body. @hono/node-server 2 does so for an empty stream (`responseViaResponseObject`).
 */
function bodyOfUnknownLength(): ReadableStream | null {
  if (!IS_BUN && !IS_DENO) return null;
  return new ReadableStream({ pull: (controller) => controller.close() }, { highWaterMark: 0 });
}

/** Returns undefined if the client leaves before the output is ready. */
async function compressWhole(
  whole: WholeBodyTransform,
  body: Buffer,
  request: Request,
): Promise<Buffer | undefined> {
  const signal = new Signal();
  const abort = (): void => signal.abort();
  let abortSignal: AbortSignal | undefined;
  // Hosts create `request.signal` on first use, which costs more than compressing a small body.
  const prepareToWait = (): WaitingBody => {
    abortSignal = abortSignalOf(request);
    if (abortSignal?.aborted) abort();
    abortSignal?.addEventListener('abort', abort);
    return { body, signal };
  };
  try {
    const output = await whole.transform(body, prepareToWait);
    if (!signal.aborted) return output;
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    abortSignal?.removeEventListener('abort', abort);
  }
  whole.undo();
  return undefined;
}
