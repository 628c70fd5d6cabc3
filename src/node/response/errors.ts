// The errors that Node raises for misuse. We raise them in its place while it has not seen the head or the end yet.
import { OutgoingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { codedError } from '../../util/errors.js';
import { nextTick } from '../../util/timers.js';
import { passesErrorToEndCallback, rejectsNonStandardBodyWrites } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Request, Response } from '../types.js';
import { asChunk, type Callback, type Chunk } from './methods.js';

export function headersSentError(res: Response, verb: string): Error {
  return isHttp2(res)
    ? codedError('ERR_HTTP2_HEADERS_SENT', 'Response has already been initiated.')
    : codedError('ERR_HTTP_HEADERS_SENT', `Cannot ${verb} headers after they are sent to the client`);
}

export function assertMayWriteToHead(req: Request): void {
  if (!rejectsNonStandardBodyWrites(req)) return;
  throw codedError(
    'ERR_HTTP_BODY_NOT_ALLOWED',
    'Adding content for this request method or response status is not allowed.',
  );
}

/** What Node gives the callback of an `end` that a close has interrupted. */
export function endErrorOnClose(res: Response): Error | undefined {
  if (!passesErrorToEndCallback(res)) return undefined;
  return res.errored ?? res.req.socket?.errored ?? closedError(res);
}

/** What Node gives the callback of a write on a closed response. */
export function closedError(res: Response): Error {
  return isHttp2(res)
    ? codedError('ERR_HTTP2_INVALID_STREAM', 'The stream has been destroyed')
    : codedError('ERR_STREAM_DESTROYED', 'Cannot call write after a stream was destroyed');
}

/**
 * Passes the error to the callback. If `raises` is true, HTTP/1 also emits it and HTTP/2 resets the stream, as Node
 * does until the response has closed.
 */
export function refuseWriteAfterEnd(res: Response, callback: Callback | undefined, raises: boolean): void {
  const error = codedError('ERR_STREAM_WRITE_AFTER_END', 'write after end');
  nextTick(() => {
    callback?.(error);
    if (raises && !isHttp2(res) && !res.destroyed) res.emit('error', error);
  });
  if (raises && isHttp2(res)) res.destroy(error);
}

/** Throws Node's own error for an invalid chunk, by writing it to a stream that goes nowhere. */
export function checkChunk(res: Response, chunk: unknown): Chunk {
  if (typeof chunk !== 'string' && !isUint8Array(chunk)) {
    (isHttp2(res) ? new PassThrough() : new OutgoingMessage()).write(chunk);
  }
  return asChunk(chunk);
}
