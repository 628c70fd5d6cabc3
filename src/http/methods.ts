// The one untyped boundary: Node's overloaded response methods, seen as functions of unchecked arguments.
import type { Response } from './types.js';

export type Callback = (error?: Error | null) => void;

export interface Methods {
  writeHead(status: unknown, reason?: unknown, headers?: unknown): unknown;
  write: {
    (chunk: unknown, encoding?: unknown, callback?: unknown): boolean;
    /** Present on a `write` of ours: what lies under that wrapper. */
    below?: { readonly isWrapped: boolean };
  };
  end(chunk?: unknown, encoding?: unknown, callback?: unknown): unknown;
  flushHeaders(): void;
  flush?(): void;
  setHeader(name: unknown, value: unknown): unknown;
  appendHeader(name: unknown, value: unknown): unknown;
  removeHeader(name: unknown): unknown;
  addTrailers(trailers: unknown): unknown;
  emit(event: string | symbol, ...args: unknown[]): boolean;
  _implicitHeader?(): void;
}

/** The same object, with its methods open to be called and replaced. */
export function methodsOf(res: Response): Methods {
  return res as unknown as Methods;
}

export function asCallback(value: unknown): Callback | undefined {
  return typeof value === 'function' ? (value as Callback) : undefined;
}

/** Node's buffer functions reject a bad encoding themselves. */
export function asEncoding(value: unknown): BufferEncoding | undefined {
  return typeof value === 'string' && value !== 'buffer' ? (value as BufferEncoding) : undefined;
}
