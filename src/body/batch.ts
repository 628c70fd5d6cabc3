import { EMPTY_BUFFER } from '../util/bytes.js';
import { borrow, giveBack } from '../util/pool.js';

/** Input that waits to be processed in one piece. */
export interface Piece {
  readonly bytes: Buffer;
  /** Copies as much of `chunk` as fits, and returns how much that was. */
  add?(chunk: Buffer): number;
  /** Hands the memory on. Nothing may be reading it. */
  recycle?(): void;
}

/** A batch that outgrows this takes its full size at once. */
const LARGEST_STEP = 8 * 1024;

/** A copy of one write or more. */
export class Batch implements Piece {
  private length = 0;
  private buffer = EMPTY_BUFFER;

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
    giveBack(this.buffer);
  }

  private grow(size: number): void {
    const { bytes } = this;
    this.buffer = borrow(size > LARGEST_STEP ? this.capacity : this.length === 0 ? size : size * 2);
    bytes.copy(this.buffer);
  }
}
