// The errors that Node raises for misuse, for the moments when it cannot: it has not seen the head or the end yet.
import { OutgoingMessage } from 'node:http';
import { PassThrough } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { asEncoding, type Callback } from './methods.js';
import { isHttp2 } from './protocol.js';
import type { Response } from './types.js';

function nodeError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown });
}

export function abortedError(): Error {
  return nodeError('ECONNRESET', 'aborted');
}

export function headersSentError(res: Response, verb: string): Error {
  return isHttp2(res)
    ? nodeError('ERR_HTTP2_HEADERS_SENT', 'Response has already been initiated.')
    : nodeError('ERR_HTTP_HEADERS_SENT', `Cannot ${verb} headers after they are sent to the client`);
}

export function destroyedError(): Error {
  return nodeError('ERR_STREAM_DESTROYED', 'Cannot call write after a stream was destroyed');
}

export function lengthMismatchError(actual: number, declared: number): Error {
  return nodeError(
    'ERR_HTTP_CONTENT_LENGTH_MISMATCH',
    `Response body's content-length of ${actual} byte(s) does not match the content-length of ${declared} byte(s) set in header`,
  );
}

export function refuseWriteAfterEnd(res: Response, callback: Callback | undefined): void {
  const error = nodeError('ERR_STREAM_WRITE_AFTER_END', 'write after end');
  process.nextTick(() => {
    callback?.(error);
    if (!isHttp2(res) && !res.destroyed) res.emit('error', error);
  });
  if (isHttp2(res)) res.destroy(error);
}

/** Throws for a chunk that Node would refuse, by offering it to a stream that goes nowhere. */
export function assertChunk(res: Response, chunk: unknown): asserts chunk is string | ArrayBufferView {
  if (typeof chunk === 'string' || isUint8Array(chunk)) return;
  (isHttp2(res) ? new PassThrough() : new OutgoingMessage()).write(chunk);
}

export function toBytes(chunk: string | ArrayBufferView, encoding: unknown): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk, asEncoding(encoding));
  return Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
}
