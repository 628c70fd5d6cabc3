export const EMPTY_BUFFER: Buffer = Buffer.alloc(0);

/**
 * The kernel takes up to about this much from bare Node at once, after which a handler can reuse its buffer. So up
 * to here, bytes that have to wait are copied.
 */
export const MAX_COPIED_BYTES = 4 * 1024 * 1024;

/** In memory of its own: a slice of Buffer's shared pool would keep a whole slab alive. */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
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
