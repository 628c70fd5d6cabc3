// Everything that relies on Node's private state or undocumented behaviour. Unless a comment says otherwise, it holds
// for Node 20 to 26. Paths that start with lib/ are in Node's source. The tests in test/node cover each function.
import { OutgoingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { replaceMethods } from '../util/methods.js';
import { IS_BUN, IS_DENO } from '../util/runtime.js';
import { isHttp2, isHttp2Request } from './protocol.js';
import type { Request, Response } from './types.js';

/**
 * Node sets `req.socket` to null when a reader stops early (`destroyer` in lib/internal/streams/destroy.js), but leaves
 * its old alias `client`. A mock may have neither.
 */
export function socketOf(req: Request & { client?: Socket }): (Socket & { server?: unknown }) | undefined {
  return req.socket ?? req.client;
}

/** True once nothing can reach the client, which is earlier than the `close` event. */
export function isClosed(res: Response): boolean {
  if (isHttp2(res)) {
    const { destroyed, closed, session } = res.stream;
    // The session and its socket are destroyed before the streams are. Node 20.17 and 22.3 then only call
    // `stream.close()`, which must not be postponed (`socketOnClose` in lib/internal/http2/core.js).
    return destroyed || closed || Boolean(session?.destroyed || session?.socket?.destroyed);
  }
  // A pipelined response has no socket while it is queued, and in Node 20 and 22 it is not marked as destroyed when
  // the connection closes.
  const socket = res.socket ?? (res.req && socketOf(res.req));
  return res.destroyed || socket?.destroyed === true || Boolean(socket?.errored);
}

/**
 * Only a server gives a socket the property `server`. Adapters for Lambda and for tests make their own socket, and read
 * the result as soon as the response says that it has ended.
 */
export function hasRealSocket(req: Request): boolean {
  return isHttp2Request(req) || Boolean(socketOf(req)?.server);
}

/**
 * Node decides when it makes the response, so a `req.method` that method-override rewrites later changes nothing. Ask
 * before `writeHead`, which clears `_hasBody` for a 204 or 304 too. A mock has only the method.
 */
export function isHeadResponse(req: Request, res: Response & { _hasBody?: unknown }): boolean {
  if (isHttp2(res)) return Reflect.get(res.stream, 'headRequest') ?? req.method === 'HEAD';
  return typeof res._hasBody === 'boolean' && hasRealSocket(req) ? !res._hasBody : req.method === 'HEAD';
}

/** The server's option of that name, with which Node throws for a chunk of a response that has no body. */
export function rejectsNonStandardBodyWrites(req: Request): boolean {
  return Reflect.get(Object(socketOf(req)?.server), 'rejectNonStandardBodyWrites') === true;
}

/** A pipelined HTTP/1 response has no socket until those before it have finished. */
export function isQueued(res: Response): boolean {
  return !res.socket && Boolean(res.req) && hasRealSocket(res.req);
}

/**
 * When a queued response is destroyed, Node 20 and 22 destroy the socket once it gets it. Node 24 and 26 send what
 * the response has by then, even an `end` that follows dropped writes (`destroy` in lib/_http_outgoing.js).
 */
export function cutIfDestroyedInQueue(res: Response, isComplete: () => boolean): void {
  if (isHttp2(res) || !isQueued(res)) return;
  res.once('socket', (socket: Socket) => res.destroyed && !isComplete() && socket.destroy());
}

/** How many writes wait in the socket's stream, behind a cork or an earlier write. Empty ones count too. */
function queuedWrites(socket: (Socket & { writableBuffer?: unknown[] }) | null): number {
  return socket?.writableBuffer?.length ?? 0;
}

/** Counts what waits for the socket of an HTTP/1 response: listeners for `drain`, and queued writes. */
export function waitsForSocket(res: Response): number {
  const { socket } = res;
  return res.listenerCount('drain') + (socket?.listenerCount('drain') ?? 0) + queuedWrites(socket);
}

/**
 * A TLS socket completes each write in a later turn, however small it is (`TLSWrap::EncOut` in src/crypto/crypto_tls.cc).
 * Further writes wait until then, and `destroy()` drops them.
 */
export function hasQueuedTlsWrites(socket: Socket | null): boolean {
  return socket?.destroyed === false && 'encrypted' in socket && queuedWrites(socket) > 0;
}

/**
 * serverless-http 4 and @codegenie/serverless-express 4 put `encrypted` on their fake socket (request.js in each).
 * Mocks do not.
 */
export function isBehindLambdaAdapter(req: Request): boolean {
  return !hasRealSocket(req) && 'encrypted' in Object(socketOf(req));
}

/** HTTP/1 keeps the lines of its trailers in `_trailer`, and has no method that reads or removes one. */
export function hasTrailers(res: Response & { _trailer?: unknown }): boolean {
  return typeof res._trailer === 'string' && res._trailer !== '';
}

/** Call just before `end`. HTTP/2 reads its trailers later (`onStreamTrailersReady` in lib/internal/http2/compat.js). */
export function removeTrailers(
  res: Response & { _trailer?: unknown },
  isUnwanted: (name: string) => boolean,
): void {
  if (isHttp2(res)) {
    const { stream } = res;
    const { sendTrailers } = stream;
    replaceMethods(stream, {
      sendTrailers: (trailers) =>
        sendTrailers.call(
          stream,
          Object.fromEntries(Object.entries(trailers).filter(([name]) => !isUnwanted(name))),
        ),
    });
  } else if (hasTrailers(res)) {
    res._trailer = String(res._trailer).replace(/([^:]*):.*\r\n/g, (line, name) =>
      isUnwanted(name) ? '' : line,
    );
  }
}

/**
 * Whether HTTP/1 passes an error to the callback of an `end` that could not be sent, as Node 26.10 does. Older versions
 * make that callback a listener of `finish`, which is what this looks for.
 */
export function passesErrorToEndCallback(res: Response): boolean {
  if (isHttp2(res) || IS_BUN || IS_DENO) return false;
  const message = Object.assign(new OutgoingMessage(), { _header: HELD_HEAD });
  return message.end(() => {}).listenerCount('finish') === 0;
}

const HELD_HEAD = 'HTTP/1.1 \r\n\r\n';

/**
 * Makes Node's private fields say that the head has been written. express-session 1 and connect-livereload 0.6 read
 * `_header` and not `headersSent`. Without `_headerSent`, Node would answer stray request bytes with a 400 ahead of the
 * held response (`socketOnError` in lib/_http_server.js). HTTP/2 needs neither.
 */
export function showHeadAsWritten(
  res: Response & { _header?: unknown; _headerSent?: boolean },
  isWritten: boolean,
): void {
  if (isHttp2(res) || (isWritten ? res._header : res._header !== HELD_HEAD)) return;
  res._header = isWritten ? HELD_HEAD : null;
  res._headerSent = isWritten;
}

/** Whether `showHeadAsWritten` alone makes `headersSent` true, and makes `setHeader` and its like throw. */
export function derivesStateFromHead(res: Response): boolean {
  return res instanceof OutgoingMessage && !IS_BUN && !IS_DENO;
}

const NON_ASCII = /[\x80-\xff]/;

/**
 * Keeps non-ASCII header bytes as bare Node would send them. HTTP/1 writes a head in Latin-1, with two exceptions. A
 * head that goes out together with a string chunk is UTF-8 (`_send` in lib/_http_outgoing.js). And if the body's length
 * is already known, Content-Disposition is decoded as UTF-8 first, which damages other bytes (nodejs/node#58240).
 * Compressing turns the string into a buffer and changes the length, so the headers are converted here beforehand. If
 * this returns true, the head must be sent by an explicit `writeHead`.
 */
export function fixHeadBytes(res: Response, isSentAsUtf8: boolean, isLengthImplied: boolean): boolean {
  if (isHttp2(res) || !(isSentAsUtf8 || res.hasHeader('content-disposition'))) return false;
  const isAscii = (name: string): boolean => !NON_ASCII.test(String(res.getHeader(name)));
  if (!NON_ASCII.test(res.statusMessage) && res.getHeaderNames().every(isAscii)) return false;

  const asUtf8 = (value: unknown): string => Buffer.from(String(value)).toString('latin1');
  if (isSentAsUtf8 && res.statusMessage) res.statusMessage = asUtf8(res.statusMessage);
  let knowsLength = isLengthImplied;
  for (const name of rawHeaderNames(res)) {
    knowsLength ||= /^content-length$/i.test(name);
    if (!isSentAsUtf8 || isAscii(name) || (knowsLength && /^content-disposition$/i.test(name))) continue;
    const value = res.getHeader(name);
    res.setHeader(name, Array.isArray(value) ? value.map(asUtf8) : asUtf8(value));
  }
  const length = res.getHeader('Content-Length');
  if (length !== undefined) {
    res.removeHeader('Content-Length');
    res.setHeader('Content-Length', length);
  }
  return true;
}

/** `getRawHeaderNames` is documented only for client requests, and HTTP/2 does not have it. */
export function rawHeaderNames(res: Response & { getRawHeaderNames?(): string[] }): string[] {
  return res.getRawHeaderNames?.() ?? res.getHeaderNames();
}

/**
 * The socket that spdy 4 fakes never completes a write of several buffers (`writev` in handle-thing's lib/handle.js).
 * Without `_writev`, they are written one by one.
 */
export function allowSeveralWrites(res: Response & { isSpdy?: boolean }): void {
  if (res.isSpdy && res.socket) res.socket._writev = undefined;
}

/**
 * Node 22 and 24 emit no `drain` for writes that returned false while corked, if the socket then takes them all at once
 * (nodejs/node#60432). Node 26.10 has the fix.
 */
export function hasDrainedWithoutEvent(res: Response): boolean {
  return !isHttp2(res) && res.writableCorked === 0 && res.socket?.writableLength === 0;
}

/**
 * From Node 24, `drain` is emitted only if `writableLength` is zero (nodejs/node#62936). So at that moment the bytes
 * that we hold must not be counted.
 */
export function isAboutToDrain(queued: number, needsDrain: boolean): boolean {
  return queued === 0 && needsDrain;
}

const COPIES_LAYOUTS = Number.parseInt(process.versions.node, 10) < 24;

/**
 * Express swaps the prototype of each response (expressjs/express#5998). In Node 20 and 22, V8 then copies the object's
 * hidden class for every property that is added. Deleting a property turns the object into a hash table, where adding
 * is cheap.
 */
export function prepareForNewMethods(res: Response): void {
  if (!COPIES_LAYOUTS || Object.hasOwn(Object.getPrototypeOf(res), 'constructor')) return;
  const { sendDate } = res;
  Reflect.deleteProperty(res, 'sendDate');
  res.sendDate = sendDate;
}

/**
 * Call after editing a raw list of fields. Node's own getter would go by the original length of that list
 * (lib/_http_incoming.js). Nor can it be called before the edit: in Node 20.17 and 22.21 it throws for a field that is
 * named `constructor` or `__proto__`.
 */
export function rebuildDistinct(
  req: Request,
  view: 'headersDistinct' | 'trailersDistinct',
  raw: readonly string[],
): void {
  if (!(view in req)) return;
  const fields: Record<string, string[]> = Object.create(null);
  for (let at = 0; at < raw.length; at += 2) {
    const name = String(raw[at]).toLowerCase();
    fields[name] ??= [];
    fields[name].push(String(raw[at + 1]));
  }
  Object.defineProperty(req, view, { value: fields, configurable: true, writable: true });
}

/**
 * Whether all of the request's body has been pushed. `req.complete` will not do, because adapters for Lambda set it
 * before they push anything.
 */
export function hasArrived(req: Request & { _readableState?: { ended: boolean } }): boolean {
  return isHttp2Request(req) ? req.stream.readableEnded : req._readableState?.ended === true;
}

/**
 * Returns the bytes that the request has buffered, and resets the stream. The reset is needed because the stream may
 * already have received its end, after which it would refuse the decoded bytes.
 */
export function takeBuffered(req: Request): Buffer {
  const { readableFlowing, readableHighWaterMark: highWaterMark } = req;
  // A read of the exact length does not emit `end`.
  const buffered = Buffer.from(req.read(req.readableLength));
  Readable.call(req, { highWaterMark, autoDestroy: !isHttp2Request(req) });
  if (readableFlowing) req.resume();
  else if (readableFlowing === false) req.pause();
  return buffered;
}

/**
 * When the response finishes, Node drops the `data` listeners of a request whose own `_read` never ran (`resOnFinish`
 * in lib/_http_server.js).
 */
export function markAsBeingRead(req: Request & { _consuming?: boolean }): void {
  req._consuming = true;
}

/**
 * body-parser 2 skips the body of a request whose client has closed its side (`isFinished` in on-finished). For a `next`
 * that we have delayed, the socket must therefore look as it did when the request arrived, until the body has been read.
 */
export function keepSocketReadable(req: Request): void {
  if (isHttp2Request(req) || !hasRealSocket(req)) return;
  const { socket } = req;
  Object.defineProperty(socket, 'readable', { value: true, configurable: true, writable: true });
  req.once('close', () => Reflect.deleteProperty(socket, 'readable'));
}

/**
 * light-my-request 5 and 6, which are Fastify's `inject()`, destroy the response along with the request, from the first
 * listeners of these events (`makeRequest` in its index.js). And their `destroy` does nothing once the payload has been
 * read, so no reader would get the error.
 */
export function destroyRequestOnly(req: Request, error: Error): void {
  const emitter: { listeners(event: string): unknown[]; off(event: string, listener: unknown): unknown } =
    req;
  if ('_lightMyRequest' in req) {
    for (const event of ['error', 'close'])
      for (const first of emitter.listeners(event).slice(0, 1)) emitter.off(event, first);
  }
  Readable.prototype.destroy.call(req, error);
}

/**
 * Closing a socket with unread input resets it, and the client may then lose the response (nodejs/node#12339). So until
 * the returned function is called, Node's close after a `Connection: close` response only ends our side.
 */
export function lingerOnClose(req: Request): () => void {
  if (isHttp2Request(req) || req.complete) return () => {};
  const { socket } = req;
  socket.destroySoon = () => socket.end();
  return () => {
    Reflect.deleteProperty(socket, 'destroySoon');
    if (socket.writableEnded) socket.destroySoon();
  };
}
