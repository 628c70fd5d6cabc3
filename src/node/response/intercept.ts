// The handler's side: takes Node's overloads, and sends each call to the relay or straight on.
import type { ResponseFilter } from '../../body/filter.js';
import { nextTick } from '../../util/timers.js';
import type { NodeExchange } from '../exchange.js';
import { prepareForNewMethods } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { absorbHead } from './head.js';
import { asCallback, asEncoding, type Callback, methodsOf } from './methods.js';
import { checkChunk, headersSentError, refuseWriteAfterEnd } from './misuse.js';
import { Relay } from './relay.js';

/** Puts `filter` between the handler and the response. The handler sees what it would see of bare Node. */
export function interceptResponse(exchange: NodeExchange, filter: ResponseFilter): void {
  const { res } = exchange;
  const relay = new Relay(exchange, filter);
  prepareForNewMethods(res);
  const methods = methodsOf(res);
  // Bound, for the reason given at `replaceMethods`. This is cheaper, and every response comes here.
  methods.writeHead = writeHead.bind(undefined, relay);
  methods.write = write.bind(undefined, relay);
  methods.write.below = relay.outlet;
  methods.end = end.bind(undefined, relay);
  methods.flushHeaders = flushHeaders.bind(undefined, relay);
  methods.flush = relay.flush.bind(relay);
}

function flushHeaders(relay: Relay): void {
  if (isOpen(relay)) relay.res.writeHead(relay.res.statusCode);
  relay.flushHeaders();
}

function writeHead(relay: Relay, status: unknown, reason: unknown, headers: unknown): unknown {
  const { res, outlet, state } = relay;
  if (outlet.head) throw headersSentError(res, 'write');
  if (
    (state !== 'open' && state !== 'implying') ||
    res.headersSent ||
    !absorbHead(res, status, reason, headers)
  ) {
    return outlet.below.writeHead.call(res, status, reason, headers);
  }
  if (state === 'open') relay.writeHead(reason);
  return res;
}

function write(relay: Relay, chunk: unknown, encoding: unknown, callback: unknown): boolean {
  const { res, outlet } = relay;
  const done = asCallback(encoding) ?? asCallback(callback);
  if (isAfterEnd(relay)) {
    if (!relay.filter.ignoresLateCalls) checkChunk(res, chunk);
    refuseWriteAfterEnd(res, done, raisesErrors(relay));
    return false;
  }
  if (isOpen(relay)) {
    checkChunk(res, chunk);
    relay.implyHead(undefined);
  }
  if (!relay.takesCalls) return outlet.pass(outlet.below.write, chunk, encoding, callback);
  return relay.write(checkChunk(res, chunk), asEncoding(encoding), done);
}

function end(relay: Relay, chunk: unknown, encoding: unknown, callback: unknown): unknown {
  const { res, outlet } = relay;
  const done = asCallback(chunk) ?? asCallback(encoding) ?? asCallback(callback);
  if (isAfterEnd(relay)) return endAgain(relay, hasBody(res, chunk), done);
  if (isOpen(relay)) relay.implyHead(sizeOf(relay, chunk, encoding));
  if (!relay.takesCalls) return outlet.pass(outlet.below.end, chunk, encoding, callback);
  relay.end(hasBody(res, chunk) ? checkChunk(res, chunk) : undefined, asEncoding(encoding), done);
  return res;
}

function endAgain(relay: Relay, hasChunk: boolean, done: Callback | undefined): unknown {
  const { res, outlet } = relay;
  if (isHttp2(res)) nextTick(() => done?.());
  else if (hasChunk) refuseWriteAfterEnd(res, done, raisesErrors(relay));
  else if (relay.state === 'ending') relay.backlog.addEnd(done);
  else if (done) outlet.pass(outlet.below.end, undefined, undefined, done);
  return relay.filter.ignoresLateCalls ? false : res;
}

function isOpen({ state, res }: Relay): boolean {
  return state === 'open' && !res.headersSent;
}

/** Whether the call is one after `end` that is ours to answer. */
function isAfterEnd({ state, res, filter }: Relay): boolean {
  if (state === 'ending') return true;
  // Middleware below may have put the end off, and Node's own `end` calls `write` on HTTP/2.
  if (state === 'ended') return res.writableEnded;
  return filter.ignoresLateCalls === true && state !== 'failed' && res.writableEnded;
}

/** After the tick of its `end`, a bare response may have closed, and then a late call raises nothing. */
function raisesErrors({ isInTickOfEnd, filter }: Relay): boolean {
  return isInTickOfEnd && !filter.ignoresLateCalls;
}

function sizeOf({ res, exchange }: Relay, chunk: unknown, encoding: unknown): number | undefined {
  // A handler may leave out the body of a HEAD response, which says nothing about the size of GET's.
  if (!hasBody(res, chunk)) return exchange.method === 'HEAD' ? undefined : 0;
  return Buffer.byteLength(checkChunk(res, chunk), asEncoding(encoding));
}

/** Whether Node takes the first argument of `end` for a chunk. HTTP/1 ignores every falsy one. */
function hasBody(res: Response, chunk: unknown): boolean {
  if (typeof chunk === 'function' || chunk === undefined || chunk === null || chunk === '') return false;
  return Boolean(chunk) || isHttp2(res);
}
