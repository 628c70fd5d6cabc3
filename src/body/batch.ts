import { NOTHING } from '../util/bytes.js';

/** Up to here a batch takes only what it needs, since an event stream never needs more. */
const LARGEST_FITTED = 16 * 1024;
const MOST_SPARES = 64;

/** Fresh memory costs a page fault every 4 KB. The references are weak, so an idle server keeps none of it. */
const spares: WeakRef<Buffer>[] = [];

/** Input that waits to be processed in one piece. */
export interface Piece {
  readonly bytes: Buffer;
  /** Copies as much of `chunk` as fits, and returns how much that was. */
  add?(chunk: Buffer): number;
  /** Hands the memory to the next batch. Nothing may be reading it. */
  recycle?(): void;
}

/** A copy of one write or more. */
export class Batch implements Piece {
  private length = 0;
  private buffer: Buffer = NOTHING;

  constructor(private readonly capacity: number) {}

  get bytes(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  add(chunk: Buffer): number {
    const size = Math.min(chunk.length, this.capacity - this.length);
    if (this.length + size > this.buffer.length) this.grow(this.length + size);
    this.length += chunk.copy(this.buffer, this.length, 0, size);
    return size;
  }

  recycle(): void {
    if (this.buffer.length >= this.capacity && spares.length < MOST_SPARES)
      spares.push(new WeakRef(this.buffer));
  }

  private grow(size: number): void {
    const { bytes, capacity } = this;
    if (size <= LARGEST_FITTED) this.buffer = Buffer.allocUnsafe(this.length === 0 ? size : size * 2);
    else {
      const spare = spares.pop()?.deref();
      this.buffer = spare && spare.length >= capacity ? spare : Buffer.allocUnsafe(capacity);
    }
    bytes.copy(this.buffer);
  }
}
