// A pool of buffers for bytes that wait. Fresh memory costs a page fault every 4 KB, and makes garbage collections more
// frequent. On Express, pages that never repeat take 3 to 5% more CPU without the pool.
import { MAX_COPIED_BYTES } from './bytes.js';
import { setTimeout } from './timers.js';

/** A buffer of up to this size is allocated exactly and not pooled. An event stream never needs more. */
const MAX_UNPOOLED_BYTES = 16 * 1024;
const MAX_FREE_BYTES = 16 * 1024 * 1024;
/**
 * The pool is emptied after this long, so that an idle server keeps nothing. Weak references would empty it at each
 * collection, and refilling it would then cause the next.
 */
const KEPT_FOR_MS = 2000;

/** Free buffers, indexed by the power of two of their size. */
const free: ArrayBufferLike[][] = [];
let freeBytes = 0;
let willExpire = false;
const inUse = new WeakSet<ArrayBufferLike>();
/** The latest snapshot of each source buffer. */
const lastCopies = new WeakMap<ArrayBufferLike, WeakRef<Buffer>>();
const unreleasedCopies = new WeakSet<Buffer>();

/** The buffer still holds whatever its last user left in it. */
export function acquireBuffer(size: number): Buffer {
  if (size <= MAX_UNPOOLED_BYTES) return Buffer.allocUnsafe(size);
  const bits = 32 - Math.clz32(size - 1);
  const reused = free[bits]?.pop();
  freeBytes -= reused?.byteLength ?? 0;
  const memory = reused ?? Buffer.allocUnsafeSlow(2 ** bits).buffer;
  inUse.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Call only when nothing reads `bytes` any more. Memory that is not from `acquireBuffer` is left alone. */
export function releaseBuffer(bytes: Buffer): void {
  const { buffer } = bytes;
  if (!inUse.delete(buffer) || freeBytes + buffer.byteLength > MAX_FREE_BYTES) return;
  unreleasedCopies.delete(bytes);
  const bits = 31 - Math.clz32(buffer.byteLength);
  free[bits] ??= [];
  free[bits].push(buffer);
  freeBytes += buffer.byteLength;
  if (!willExpire) setTimeout(dropFree, KEPT_FOR_MS, false);
  willExpire = true;
}

function dropFree(): void {
  free.length = 0;
  freeBytes = 0;
  willExpire = false;
}

/**
 * Returns bytes that stay as they are, whatever the handler does with its buffer. Responses that send the same buffer
 * share one copy, since bare Node would hold it only once, however many requests a client sends. Above
 * `MAX_COPIED_BYTES` nothing is copied.
 */
export function snapshot(bytes: Buffer): Buffer {
  if (bytes.length > MAX_COPIED_BYTES) return bytes;
  const known = lastCopies.get(bytes.buffer)?.deref();
  if (known && unreleasedCopies.has(known) && known.equals(bytes)) {
    // No reader knows when the others are done, so a shared copy never returns to the pool.
    inUse.delete(known.buffer);
    return known;
  }
  const copy = acquireBuffer(bytes.length);
  bytes.copy(copy);
  unreleasedCopies.add(copy);
  lastCopies.set(bytes.buffer, new WeakRef(copy));
  return copy;
}
