// The one untyped boundary: Node's overloaded response methods, seen as functions of unchecked arguments.
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';

export type Callback = (error?: Error | null) => void;

export type Chunk = string | Uint8Array;

/** What an inflating writer needs to know of a compressing one below it. */
interface WriterBelow {
  readonly downstream: { readonly hasForeignWriteHook: boolean; readonly hasForeignEndHook: boolean };
}

export interface Methods {
  writeHead(status: unknown, reason?: unknown, headers?: unknown): unknown;
  write: {
    (chunk: unknown, encoding?: unknown, callback?: unknown): boolean;
    /** Marks a `write` as ours, for another writer above it. */
    writer?: WriterBelow;
  };
  end: {
    (chunk?: unknown, encoding?: unknown, callback?: unknown): unknown;
    writer?: WriterBelow;
  };
  flushHeaders?(): void;
  flush?(): void;
  cork?(): void;
  uncork?(): void;
  setHeader(name: unknown, value: unknown): unknown;
  appendHeader(name: unknown, value: unknown): unknown;
  removeHeader(name: unknown): unknown;
  addTrailers(trailers: unknown): unknown;
  on(event: string | symbol, listener: unknown): unknown;
  removeListener(event: string, listener: unknown): unknown;
  rawListeners(event: string): unknown[];
  emit(event: string | symbol, ...args: unknown[]): boolean;
}

/** Returns the same object, typed so that its methods can be called with any arguments and replaced. */
export function methodsOf(res: Response): Methods {
  return res as unknown as Methods;
}

/** Whether Node takes the first argument of `end` for a chunk. HTTP/1 ignores every falsy one. */
export function isChunk(res: Response, chunk: unknown): boolean {
  if (typeof chunk === 'function' || chunk === undefined || chunk === null || chunk === '') return false;
  return Boolean(chunk) || isHttp2(res);
}

/** For a chunk that Node has accepted. */
export function asChunk(value: unknown): Chunk {
  return value as Chunk;
}

export function asCallback(value: unknown): Callback | undefined {
  return typeof value === 'function' ? (value as Callback) : undefined;
}

/** Node's buffer functions reject a bad encoding themselves. */
export function asEncoding(value: unknown): BufferEncoding | undefined {
  return typeof value === 'string' && value !== 'buffer' ? (value as BufferEncoding) : undefined;
}
