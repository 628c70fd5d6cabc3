// The handler's side: takes Node's overloads, and sends each call to the writer or straight on.
import type { ResponseFilter } from '../../body/filter.js';
import { nextTick } from '../../util/timers.js';
import type { NodeExchange } from '../exchange.js';
import { prepareForNewMethods } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { absorbHead } from './head.js';
import { asCallback, asEncoding, type Callback, methodsOf } from './methods.js';
import { checkChunk, headersSentError, refuseWriteAfterEnd } from './misuse.js';
import { ResponseWriter } from './writer.js';

/** Puts `filter` between the handler and the response. The handler sees what it would see of bare Node. */
export function interceptResponse(exchange: NodeExchange, filter: ResponseFilter): void {
  const { res } = exchange;
  const writer = new ResponseWriter(exchange, filter);
  prepareForNewMethods(res);
  const methods = methodsOf(res);
  // Bound, for the reason given at `replaceMethods`. This is cheaper, and every response comes here.
  methods.writeHead = writeHead.bind(undefined, writer);
  methods.write = write.bind(undefined, writer);
  methods.write.below = writer.downstream;
  methods.end = end.bind(undefined, writer);
  methods.flushHeaders = flushHeaders.bind(undefined, writer);
  methods.flush = writer.flush.bind(writer);
}

function flushHeaders(writer: ResponseWriter): void {
  if (isOpen(writer)) writer.res.writeHead(writer.res.statusCode);
  writer.flushHeaders();
}

function writeHead(writer: ResponseWriter, status: unknown, reason: unknown, headers: unknown): unknown {
  const { res, downstream, state } = writer;
  if (downstream.head) throw headersSentError(res, 'write');
  if (
    (state !== 'open' && state !== 'implying') ||
    res.headersSent ||
    !absorbHead(res, status, reason, headers)
  ) {
    return downstream.below.writeHead.call(res, status, reason, headers);
  }
  if (state === 'open') writer.writeHead(reason);
  return res;
}

function write(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): boolean {
  const { res, downstream } = writer;
  const done = asCallback(encoding) ?? asCallback(callback);
  if (isAfterEnd(writer)) {
    if (!writer.filter.ignoresLateCalls) checkChunk(res, chunk);
    refuseWriteAfterEnd(res, done, raisesErrors(writer));
    return false;
  }
  if (isOpen(writer)) {
    checkChunk(res, chunk);
    writer.implyHead(undefined);
  }
  if (!writer.takesCalls) return downstream.pass(downstream.below.write, chunk, encoding, callback);
  return writer.write(checkChunk(res, chunk), asEncoding(encoding), done);
}

function end(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): unknown {
  const { res, downstream } = writer;
  const done = asCallback(chunk) ?? asCallback(encoding) ?? asCallback(callback);
  if (isAfterEnd(writer)) return endAgain(writer, hasBody(res, chunk), done);
  if (isOpen(writer)) writer.implyHead(sizeOf(writer, chunk, encoding));
  if (!writer.takesCalls) return downstream.pass(downstream.below.end, chunk, encoding, callback);
  writer.end(hasBody(res, chunk) ? checkChunk(res, chunk) : undefined, asEncoding(encoding), done);
  return res;
}

function endAgain(writer: ResponseWriter, hasChunk: boolean, done: Callback | undefined): unknown {
  const { res, downstream } = writer;
  if (isHttp2(res)) nextTick(() => done?.());
  else if (hasChunk) refuseWriteAfterEnd(res, done, raisesErrors(writer));
  else if (writer.state === 'ending') writer.backlog.addEnd(done);
  else if (done) downstream.pass(downstream.below.end, undefined, undefined, done);
  return writer.filter.ignoresLateCalls ? false : res;
}

function isOpen({ state, res }: ResponseWriter): boolean {
  return state === 'open' && !res.headersSent;
}

/** Whether the call is one after `end` that is ours to answer. */
function isAfterEnd({ state, res, filter }: ResponseWriter): boolean {
  if (state === 'ending') return true;
  // Middleware below may have put the end off, and Node's own `end` calls `write` on HTTP/2.
  if (state === 'ended') return res.writableEnded;
  return filter.ignoresLateCalls === true && state !== 'failed' && res.writableEnded;
}

/** After the tick of its `end`, a bare response may have closed, and then a late call raises nothing. */
function raisesErrors({ isInTickOfEnd, filter }: ResponseWriter): boolean {
  return isInTickOfEnd && !filter.ignoresLateCalls;
}

function sizeOf({ res, exchange }: ResponseWriter, chunk: unknown, encoding: unknown): number | undefined {
  // A handler may leave out the body of a HEAD response, which says nothing about the size of GET's.
  if (!hasBody(res, chunk)) return exchange.method === 'HEAD' ? undefined : 0;
  return Buffer.byteLength(checkChunk(res, chunk), asEncoding(encoding));
}

/** Whether Node takes the first argument of `end` for a chunk. HTTP/1 ignores every falsy one. */
function hasBody(res: Response, chunk: unknown): boolean {
  if (typeof chunk === 'function' || chunk === undefined || chunk === null || chunk === '') return false;
  return Boolean(chunk) || isHttp2(res);
}
