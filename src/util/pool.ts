// Memory for bytes that wait. Fresh memory costs a page fault every 4 KB, and brings the next collection closer.
import { LARGEST_COPY } from './bytes.js';
import { setTimeout } from './timers.js';

/** Up to here a buffer takes only what it needs, since an event stream never needs more. */
const LARGEST_FITTED = 16 * 1024;
const MOST_SPARE_BYTES = 16 * 1024 * 1024;
/** So that an idle server keeps none. Weak references would be lost at each collection, and so cause the next. */
const KEPT_FOR_MS = 2000;

/** By power of two. */
const spares: ArrayBufferLike[][] = [];
let spareBytes = 0;
let willExpire = false;
const lent = new WeakSet<ArrayBufferLike>();
/** By the memory that they were made from. */
const lastCopies = new WeakMap<ArrayBufferLike, WeakRef<Buffer>>();
const intactCopies = new WeakSet<Buffer>();

/** Holds whatever its last user left. */
export function borrow(size: number): Buffer {
  if (size <= LARGEST_FITTED) return Buffer.allocUnsafe(size);
  const bits = 32 - Math.clz32(size - 1);
  const spare = spares[bits]?.pop();
  spareBytes -= spare?.byteLength ?? 0;
  const memory = spare ?? Buffer.allocUnsafeSlow(2 ** bits).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, size);
}

/** Nothing may read `bytes` any more. Memory that is not from `borrow` is left alone. */
export function giveBack(bytes: Buffer): void {
  const { buffer } = bytes;
  if (!lent.delete(buffer) || spareBytes + buffer.byteLength > MOST_SPARE_BYTES) return;
  intactCopies.delete(bytes);
  const bits = 31 - Math.clz32(buffer.byteLength);
  spares[bits] ??= [];
  spares[bits].push(buffer);
  spareBytes += buffer.byteLength;
  if (!willExpire) setTimeout(dropSpares, KEPT_FOR_MS, false);
  willExpire = true;
}

function dropSpares(): void {
  spares.length = 0;
  spareBytes = 0;
  willExpire = false;
}

/**
 * Bytes that are safe to keep, whatever the handler does with its buffer. Responses that send the same buffer share
 * one copy, since bare Node would hold it only once, however many requests a client sends.
 */
export function snapshot(bytes: Buffer): Buffer {
  if (bytes.length > LARGEST_COPY) return bytes;
  const known = lastCopies.get(bytes.buffer)?.deref();
  if (known && intactCopies.has(known) && known.equals(bytes)) {
    // With several readers it is left to the collector.
    lent.delete(known.buffer);
    return known;
  }
  const copy = borrow(bytes.length);
  bytes.copy(copy);
  intactCopies.add(copy);
  lastCopies.set(bytes.buffer, new WeakRef(copy));
  return copy;
}
