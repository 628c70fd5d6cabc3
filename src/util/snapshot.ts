// Copies of bytes that have to wait, since a handler may reuse its buffer.
import { MAX_COPIED_BYTES } from './bytes.js';

/** The latest snapshot of each source buffer. */
const lastCopies = new WeakMap<ArrayBufferLike, WeakRef<Buffer>>();

/**
 * Returns bytes that stay as they are, whatever the handler does with its buffer. Responses that send the same buffer
 * share one copy, since bare Node would hold it only once, however many requests a client sends. Above
 * `MAX_COPIED_BYTES` nothing is copied.
 */
export function snapshot(bytes: Buffer): Buffer {
  if (bytes.length > MAX_COPIED_BYTES) return bytes;
  const known = lastCopies.get(bytes.buffer)?.deref();
  if (known?.equals(bytes)) return known;
  const copy = Buffer.from(bytes);
  lastCopies.set(bytes.buffer, new WeakRef(copy));
  return copy;
}
