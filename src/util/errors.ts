// Helpers for errors and warnings.
import { isNativeError } from 'node:util/types';

export function asError(thrown: unknown): Error {
  // In a sandbox such as Jest's, Node's own errors are instances of another Error class (jestjs/jest#2549).
  if (thrown instanceof Error || isNativeError(thrown)) return thrown;
  return new Error(String(thrown), { cause: thrown });
}

export function codedError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

export function lengthMismatchError(actual: number, declared: number): Error {
  return codedError(
    'ERR_HTTP_CONTENT_LENGTH_MISMATCH',
    `Response body's content-length of ${actual} byte(s) does not match the content-length of ${declared} byte(s) set in header`,
  );
}

export function warnOfLostResponse(error: Error): void {
  process.emitWarning(`mod-deflate: a response was lost: ${error.message}`, { code: 'MOD_DEFLATE_FAILED' });
}

const warned = new Set<string>();

/** `message` must hold nothing from a client, since every message is kept. */
export function warnOnce(code: string, message: string): void {
  if (!warned.has(message)) process.emitWarning(`mod-deflate: ${message}`, { code });
  warned.add(message);
}
