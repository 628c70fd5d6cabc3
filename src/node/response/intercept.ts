// Replaces the methods of a response. Each one sorts out Node's overloads, and then calls the writer or, for a
// body that is left alone, the method that was there before.
import type { ResponseFilter } from '../../body/filter.js';
import { nextTick } from '../../util/timers.js';
import type { NodeExchange } from '../exchange.js';
import { prepareForNewMethods } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { checkChunk, headersSentError, refuseWriteAfterEnd } from './errors.js';
import { applyWriteHeadArguments } from './head.js';
import { asCallback, asEncoding, type Callback, isChunk, methodsOf } from './methods.js';
import { cutIfOutputMayBeLost, isPartOfPostponedEnd } from './postponed-end.js';
import { End, ResponseWriter, State } from './writer.js';

/** Puts `filter` between the handler and the response. The handler sees what it would see of bare Node. */
export function interceptResponse(exchange: NodeExchange, filter: ResponseFilter): ResponseWriter {
  const { res } = exchange;
  const writer = new ResponseWriter(exchange, filter);
  prepareForNewMethods(res);
  const methods = methodsOf(res);
  // Bound functions avoid the problem that `replaceMethods` describes, at a lower cost for each response.
  methods.writeHead = writeHead.bind(undefined, writer);
  methods.write = write.bind(undefined, writer);
  methods.write.writer = writer;
  methods.end = end.bind(undefined, writer);
  methods.end.writer = writer;
  methods.flushHeaders = flushHeaders.bind(undefined, writer);
  methods.flush = writer.flush.bind(writer);
  return writer;
}

function flushHeaders(writer: ResponseWriter): void {
  if (needsHead(writer)) writer.res.writeHead(writer.res.statusCode);
  writer.flushHeaders();
}

function writeHead(writer: ResponseWriter, status: unknown, reason: unknown, headers: unknown): unknown {
  const { res, downstream } = writer;
  if (downstream.head) throw headersSentError(res, 'write');
  const isOpen = writer.state === State.Open && !res.headersSent;
  if (!isOpen || !applyWriteHeadArguments(res, status, reason, headers)) {
    const result = downstream.pass((below) => below.writeHead(status, reason, headers));
    if (isOpen) writer.filter.skip?.('headers-sent');
    return result;
  }
  if (!writer.isWritingImplicitHead) writer.writeHead(reason);
  return res;
}

function write(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): boolean {
  const { res, downstream } = writer;
  const done = asCallback(encoding) ?? asCallback(callback);
  const passOn = (): boolean => downstream.pass((below) => below.write(chunk, encoding, callback));
  if (isPartOfPostponedEnd(writer, chunk)) return passOn();
  if (writer.isAfterEnd) {
    cutIfOutputMayBeLost(writer, checkChunk(res, chunk));
    refuseWriteAfterEnd(res, done, raisesErrors(writer));
    return false;
  }
  if (needsHead(writer)) {
    checkChunk(res, chunk);
    writer.writeImplicitHead(undefined);
    if (writer.passesThrough) return passOn();
  }
  writer.passHeadIfClosed();
  if (writer.passesThrough) return downstream.below.write.call(res, chunk, encoding, callback);
  return writer.write(checkChunk(res, chunk), asEncoding(encoding), done);
}

function end(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): unknown {
  const { res, downstream } = writer;
  const done = asCallback(chunk) ?? asCallback(encoding) ?? asCallback(callback);
  const hasChunk = isChunk(res, chunk);
  const passOn = (): unknown => downstream.pass((below) => below.end(chunk, encoding, callback));
  if (isPartOfPostponedEnd(writer, hasChunk ? chunk : '')) return passOn();
  cutIfOutputMayBeLost(writer, chunk);
  if (writer.isAfterEnd) return endAgain(writer, hasChunk, done);
  if (needsHead(writer)) writer.writeImplicitHead(sizeOf(res, chunk, encoding));
  writer.passHeadIfClosed();
  if (writer.passesThrough) return passOn();
  writer.end(hasChunk ? checkChunk(res, chunk) : undefined, asEncoding(encoding), done);
  return res;
}

function endAgain(writer: ResponseWriter, hasChunk: boolean, done: Callback | undefined): unknown {
  const { res, downstream } = writer;
  if (isHttp2(res)) nextTick(() => done?.());
  else if (hasChunk) refuseWriteAfterEnd(res, done, raisesErrors(writer));
  else if (writer.endState < End.Passed) writer.body.addEndCallback(done);
  else if (done) downstream.pass((below) => below.end(undefined, undefined, done));
  return res;
}

function needsHead({ state, isWritingImplicitHead, res }: ResponseWriter): boolean {
  return state === State.Open && !isWritingImplicitHead && !res.headersSent;
}

/**
 * Whether a write after the end raises an error, besides passing one to its callback. An `error` without a listener ends
 * the process, so we raise one only where bare Node is sure to. The answer is the same whether or not we still hold the
 * end, and so for a body of any size.
 */
function raisesErrors({ isInTickOfEnd, downstream }: ResponseWriter): boolean {
  // After that tick the response may have closed, and behind a hook Node may not have seen the end. It raises nothing then.
  return isInTickOfEnd && !downstream.hasForeignEndHook;
}

function sizeOf(res: Response, chunk: unknown, encoding: unknown): number {
  return isChunk(res, chunk) ? Buffer.byteLength(checkChunk(res, chunk), asEncoding(encoding)) : 0;
}
