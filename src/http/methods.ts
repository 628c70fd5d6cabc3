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
  getRawHeaderNames?(): string[];
  _implicitHeader?(): void;
}

/** The same object, with its methods open to be called and replaced. */
export function methodsOf(res: Response): Methods {
  return res as unknown as Methods;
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

export function asCallback(value: unknown): Callback | undefined {
  return typeof value === 'function' ? (value as Callback) : undefined;
}

/** Node's buffer functions reject a bad encoding themselves. */
export function asEncoding(value: unknown): BufferEncoding | undefined {
  return typeof value === 'string' && value !== 'buffer' ? (value as BufferEncoding) : undefined;
}
