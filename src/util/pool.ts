// Memory for bytes that wait. Fresh memory costs a page fault every 4 KB, and brings the next collection closer.
import { MAX_COPIED_BYTES } from './bytes.js';
import { setTimeout } from './timers.js';

/** Up to here a buffer takes only what it needs, since an event stream never needs more. */
const MAX_UNPOOLED_BYTES = 16 * 1024;
const MAX_FREE_BYTES = 16 * 1024 * 1024;
/** So that an idle server keeps none. Weak references would be lost at each collection, and so cause the next. */
const KEPT_FOR_MS = 2000;

/** By power of two. */
const free: ArrayBufferLike[][] = [];
let freeBytes = 0;
let willExpire = false;
const inUse = new WeakSet<ArrayBufferLike>();
/** By the memory that they were made from. */
const lastCopies = new WeakMap<ArrayBufferLike, WeakRef<Buffer>>();
const intactCopies = new WeakSet<Buffer>();

/** Holds whatever its last user left. */
export function acquireBuffer(size: number): Buffer {
  if (size <= MAX_UNPOOLED_BYTES) return Buffer.allocUnsafe(size);
  const bits = 32 - Math.clz32(size - 1);
  const reused = free[bits]?.pop();
  freeBytes -= reused?.byteLength ?? 0;
  const memory = reused ?? Buffer.allocUnsafeSlow(2 ** bits).buffer;
  inUse.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Nothing may read `bytes` any more. Memory that is not from `acquireBuffer` is left alone. */
export function releaseBuffer(bytes: Buffer): void {
  const { buffer } = bytes;
  if (!inUse.delete(buffer) || freeBytes + buffer.byteLength > MAX_FREE_BYTES) return;
  intactCopies.delete(bytes);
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
 * Bytes that are safe to keep, whatever the handler does with its buffer. Responses that send the same buffer share
 * one copy, since bare Node would hold it only once, however many requests a client sends.
 */
export function snapshot(bytes: Buffer): Buffer {
  if (bytes.length > MAX_COPIED_BYTES) return bytes;
  const known = lastCopies.get(bytes.buffer)?.deref();
  if (known && intactCopies.has(known) && known.equals(bytes)) {
    // With several readers it is left to the collector.
    inUse.delete(known.buffer);
    return known;
  }
  const copy = acquireBuffer(bytes.length);
  bytes.copy(copy);
  intactCopies.add(copy);
  lastCopies.set(bytes.buffer, new WeakRef(copy));
  return copy;
}
