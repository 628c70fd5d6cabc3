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
import { asCallback, asEncoding, type Callback, methodsOf } from './methods.js';
import { End, ResponseWriter, State } from './writer.js';

/** Puts `filter` between the handler and the response. The handler sees what it would see of bare Node. */
export function interceptResponse(exchange: NodeExchange, filter: ResponseFilter): void {
  const { res } = exchange;
  const writer = new ResponseWriter(exchange, filter);
  prepareForNewMethods(res);
  const methods = methodsOf(res);
  // Bound functions avoid the problem that `replaceMethods` describes, at a lower cost for each response.
  methods.writeHead = writeHead.bind(undefined, writer);
  methods.write = write.bind(undefined, writer);
  methods.write.writer = writer;
  methods.end = end.bind(undefined, writer);
  methods.flushHeaders = flushHeaders.bind(undefined, writer);
  methods.flush = writer.flush.bind(writer);
}

function flushHeaders(writer: ResponseWriter): void {
  if (needsHead(writer)) writer.res.writeHead(writer.res.statusCode);
  writer.flushHeaders();
}

function writeHead(writer: ResponseWriter, status: unknown, reason: unknown, headers: unknown): unknown {
  const { res, downstream } = writer;
  if (downstream.head) throw headersSentError(res, 'write');
  if (
    writer.state !== State.Open ||
    res.headersSent ||
    !applyWriteHeadArguments(res, status, reason, headers)
  ) {
    return downstream.pass((below) => below.writeHead(status, reason, headers));
  }
  if (!writer.isWritingImplicitHead) writer.writeHead(reason);
  return res;
}

function write(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): boolean {
  const { res, downstream, postponedEnd } = writer;
  const done = asCallback(encoding) ?? asCallback(callback);
  const passOn = (): boolean => downstream.pass((below) => below.write(chunk, encoding, callback));
  if (postponedEnd.passesOn(chunk)) return passOn();
  postponedEnd.guardAgainstLoss(chunk, false);
  if (isAfterEnd(writer)) {
    if (!writer.filter.imitatesCompression) checkChunk(res, chunk);
    refuseWriteAfterEnd(res, done, raisesErrors(writer));
    return false;
  }
  if (needsHead(writer)) {
    checkChunk(res, chunk);
    writer.writeImplicitHead(undefined);
    if (writer.passesThrough) return passOn();
  }
  if (writer.passesThrough) return downstream.below.write.call(res, chunk, encoding, callback);
  return writer.write(checkChunk(res, chunk), asEncoding(encoding), done);
}

function end(writer: ResponseWriter, chunk: unknown, encoding: unknown, callback: unknown): unknown {
  const { res, downstream, postponedEnd } = writer;
  const done = asCallback(chunk) ?? asCallback(encoding) ?? asCallback(callback);
  const hasChunk = isChunk(res, chunk);
  const passOn = (): unknown => downstream.pass((below) => below.end(chunk, encoding, callback));
  if (postponedEnd.passesOn(hasChunk ? chunk : '')) return passOn();
  postponedEnd.guardAgainstLoss(chunk, true);
  if (isAfterEnd(writer)) return endAgain(writer, hasChunk, done);
  if (needsHead(writer)) writer.writeImplicitHead(sizeOf(writer, chunk, encoding));
  if (writer.passesThrough) return passOn();
  writer.end(hasChunk ? checkChunk(res, chunk) : undefined, asEncoding(encoding), done);
  return res;
}

function endAgain(writer: ResponseWriter, hasChunk: boolean, done: Callback | undefined): unknown {
  const { res, downstream } = writer;
  if (isHttp2(res)) nextTick(() => done?.());
  else if (hasChunk) refuseWriteAfterEnd(res, done, raisesErrors(writer));
  else if (!writer.passesThrough && writer.endState < End.Passed) writer.body.addEndCallback(done);
  else if (done) downstream.pass((below) => below.end(undefined, undefined, done));
  return writer.filter.imitatesCompression ? false : res;
}

function needsHead({ state, isWritingImplicitHead, res }: ResponseWriter): boolean {
  return state === State.Open && !isWritingImplicitHead && !res.headersSent;
}

/** Whether a call comes after `end`, and is for us and not for Node to refuse. */
function isAfterEnd({ passesThrough, endState, failure, res, filter }: ResponseWriter): boolean {
  if (passesThrough) return filter.imitatesCompression === true && res.writableEnded;
  // A failure may end the response before the handler does, whose calls then get that error.
  return endState !== End.NotCalled && !failure;
}

/** Whether a write after the end raises an error, besides passing one to its callback. */
function raisesErrors({ endState, filter, res }: ResponseWriter): boolean {
  if (filter.imitatesCompression) return false;
  // Middleware below has postponed the end. On HTTP/2, Node's `end` writes whatever chunk that middleware gives it.
  if (!res.writableEnded) return isHttp2(res);
  // A bare response could have closed in the time that we took, and a closed one raises nothing.
  return endState === End.Held || endState === End.Passed;
}

function sizeOf({ res, exchange }: ResponseWriter, chunk: unknown, encoding: unknown): number | undefined {
  // A handler may leave out the body of a HEAD response, which says nothing about the size of GET's.
  if (!isChunk(res, chunk)) return exchange.method === 'HEAD' ? undefined : 0;
  return Buffer.byteLength(checkChunk(res, chunk), asEncoding(encoding));
}

/** Whether Node takes the first argument of `end` for a chunk. HTTP/1 ignores every falsy one. */
function isChunk(res: Response, chunk: unknown): boolean {
  if (typeof chunk === 'function' || chunk === undefined || chunk === null || chunk === '') return false;
  return Boolean(chunk) || isHttp2(res);
}
