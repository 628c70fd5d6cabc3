// Helpers for buffers.

export const EMPTY_BUFFER: Buffer = Buffer.alloc(0);

/**
 * Bytes that have to wait are copied up to this size. The kernel takes about this much from bare Node at once, so a
 * handler may be relying on reusing such a buffer as soon as the call returns.
 */
export const MAX_COPIED_BYTES = 4 * 1024 * 1024;

/** The copy has memory of its own, since a slice of Buffer's shared pool would keep a whole slab alive. */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** For bytes that never change: copies them only if they are part of a larger buffer. */
export function inOwnMemory(bytes: Buffer): Buffer {
  return bytes.length === bytes.buffer.byteLength ? bytes : copyOf(bytes);
}

/** Copies only if there are several parts. */
export function join(parts: readonly Buffer[]): Buffer {
  return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
}

export function* slicesOf(bytes: Buffer, size: number): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export function toBytes(chunk: string | ArrayBufferView, encoding?: BufferEncoding): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk, encoding);
  return Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
}
