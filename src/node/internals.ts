// All that relies on how Node works inside. test/node/internals.test.mjs has a test for each.
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { isHttp2, isHttp2Request } from './protocol.js';
import type { Request, Response } from './types.js';

/** Node takes `socket` off a request whose reader stops early, but leaves its old name. A mock may have neither. */
export function socketOf(req: Request & { client?: Socket }): (Socket & { server?: unknown }) | undefined {
  return req.socket ?? req.client;
}

/** True once nothing can reach the client, which is earlier than the `close` event. */
export function isClosed(res: Response): boolean {
  if (isHttp2(res)) return res.stream.destroyed || res.stream.closed;
  // A pipelined response has no socket until its turn, and before Node 24 never hears that it has closed.
  const socket = res.socket ?? (res.req && socketOf(res.req));
  return res.destroyed || socket?.destroyed === true || Boolean(socket?.errored);
}

/**
 * Only a server gives a socket this property. Adapters for Lambda and for tests make their own socket, and take
 * the result as soon as the response says that it has ended.
 */
export function hasRealSocket(req: Request): boolean {
  return isHttp2Request(req) || Boolean(socketOf(req)?.server);
}

/** A pipelined HTTP/1 response has no socket until those before it have finished. */
export function isQueued(res: Response): boolean {
  return !res.socket && Boolean(res.req) && hasRealSocket(res.req);
}

/**
 * When a queued response is destroyed, Node 20 and 22 destroy the socket in its turn. Node 24 and 26 send what the
 * response has by then, even an `end` that follows dropped writes (`destroy` in lib/_http_outgoing.js).
 */
export function cutIfDestroyedInQueue(res: Response, isComplete: () => boolean): void {
  if (isHttp2(res) || !isQueued(res)) return;
  res.once('socket', (socket: Socket) => res.destroyed && !isComplete() && socket.destroy());
}

/** Adapters for Lambda, unlike mocks, give their socket the mark of TLS. */
export function isBehindLambdaAdapter(req: Request): boolean {
  return !hasRealSocket(req) && 'encrypted' in Object(socketOf(req));
}

const HELD_HEAD = 'HTTP/1.1 \r\n\r\n';

/**
 * express-session, connect-livereload and others ask `_header`, and not `headersSent`. Without `_headerSent`, Node
 * would put its 400 for stray bytes in front of a response that is waiting. HTTP/2 derives the first.
 */
export function showHeadAsWritten(res: Response & { _header?: unknown }, isWritten: boolean): void {
  if (isHttp2(res)) return;
  if (isWritten && !res._header) Object.assign(res, { _header: HELD_HEAD, _headerSent: true });
  else if (!isWritten && res._header === HELD_HEAD) Object.assign(res, { _header: null, _headerSent: false });
}

const NON_ASCII = /[\x80-\xff]/;

/**
 * HTTP/1 writes a head in Latin-1, with two exceptions. It is UTF-8 if it leaves in one piece with text. And once
 * Node knows the length of the body, it decodes Content-Disposition as UTF-8 first, which damages any other bytes.
 * We change both the text and the length, so this fixes the bytes beforehand. If it returns true, the head must go
 * out by a `writeHead` of its own.
 */
export function fixHeadBytes(res: Response, leavesWithText: boolean, isLengthImplied: boolean): boolean {
  if (isHttp2(res) || !(leavesWithText || res.hasHeader('content-disposition'))) return false;
  if (!NON_ASCII.test(res.statusMessage + Object.values(res.getHeaders()).join())) return false;
  const isAscii = (name: string): boolean => !NON_ASCII.test(String(res.getHeader(name)));

  const asUtf8 = (value: unknown): string => Buffer.from(String(value)).toString('latin1');
  if (leavesWithText && res.statusMessage) res.statusMessage = asUtf8(res.statusMessage);
  let knowsLength = isLengthImplied;
  for (const name of rawHeaderNames(res)) {
    knowsLength ||= /^content-length$/i.test(name);
    if (!leavesWithText || isAscii(name) || (knowsLength && /^content-disposition$/i.test(name))) continue;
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

/** Documented only for client requests, and absent on HTTP/2. */
export function rawHeaderNames(res: Response & { getRawHeaderNames?(): string[] }): string[] {
  return res.getRawHeaderNames?.() ?? res.getHeaderNames();
}

/** The socket that spdy fakes never completes a write of several buffers. Without `_writev` they go one by one. */
export function allowSeveralWrites(res: Response & { isSpdy?: boolean }): void {
  if (res.isSpdy && res.socket) res.socket._writev = undefined;
}

/** Node 22 emits no `drain` for what it refused while corked, if the socket then takes it all at once. */
export function hasDrainedWithoutEvent(res: Response): boolean {
  return !isHttp2(res) && res.writableCorked === 0 && res.socket?.writableLength === 0;
}

/** Node 24 emits a `drain` only if it reads zero from `writableLength`, so there our own bytes must not count. */
export function isAboutToDrain(queued: number, needsDrain: boolean): boolean {
  return queued === 0 && needsDrain;
}

const COPIES_LAYOUTS = Number.parseInt(process.versions.node, 10) < 24;

/**
 * Express swaps the prototype of each response. V8 before Node 24 then copies the object's whole layout for every
 * property that is added. Deleting a property turns the object into a hash table, where adding is cheap.
 */
export function prepareForNewMethods(res: Response): void {
  if (!COPIES_LAYOUTS || Object.hasOwn(Object.getPrototypeOf(res), 'constructor')) return;
  const { sendDate } = res;
  Reflect.deleteProperty(res, 'sendDate');
  res.sendDate = sendDate;
}

/** Whether the stream has been given its end. `complete` will not do: adapters set it before they push a byte. */
export function hasArrived(req: Request & { _readableState?: { ended: boolean } }): boolean {
  return isHttp2Request(req) ? req.stream.readableEnded : req._readableState?.ended === true;
}

/** A stream may already hold its end, which cannot be taken back. This empties it and sets it up afresh. */
export function takeBuffered(req: Request): Buffer {
  const { readableFlowing, readableHighWaterMark: highWaterMark } = req;
  // A read of the exact length does not emit `end`.
  const buffered = Buffer.from(req.read(req.readableLength));
  Readable.call(req, { highWaterMark, autoDestroy: !isHttp2Request(req) });
  if (readableFlowing) req.resume();
  else if (readableFlowing === false) req.pause();
  return buffered;
}

/** When the response finishes, Node drops the `data` listeners of a request for which its own `_read` never ran. */
export function markAsBeingRead(req: Request & { _consuming?: boolean }): void {
  req._consuming = true;
}

/**
 * Closing a socket with unread input resets it, which can cost the client the response. So until the returned
 * function is called, Node's close after a `Connection: close` response only ends our side.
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
