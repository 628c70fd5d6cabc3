// gzip (RFC 1952) and zlib (RFC 1950) framing around raw deflate. Doing it here means that a stream needs no compressor
// between batches: the checksum, the length and the recent input are enough to continue.
import zlib from 'node:zlib';
import { littleEndian, storedBlocks } from './codec.js';

export type DeflateCoding = 'gzip' | 'deflate';

const EMPTY_FINAL_BLOCK = Buffer.from([0x03, 0x00]);
/** The magic number, the method deflate, no flags, no time, and Unix as the system. */
const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);

export function assertHasCrc32(): void {
  if (typeof zlib.crc32 === 'function') return;
  throw new Error(`mod-deflate: Node ${process.version} has no zlib.crc32; use Node 20.15, or 22.2 or later`);
}

/** Frames raw deflate. Each batch of it must end on a byte boundary, and must not contain a final block. */
export class Framing {
  private checksum: number;
  private length = 0;
  private hasStarted = false;

  constructor(
    private readonly coding: DeflateCoding,
    private readonly windowBits: number,
  ) {
    this.checksum = coding === 'gzip' ? 0 : 1;
  }

  /** RFC 1951, section 3.2.4: a block type of zero, then the length and its complement. */
  store(input: Buffer): Buffer[] {
    return storedBlocks(input, (length) => littleEndian((length + (0xffff - length) * 0x10000) * 0x100, 5));
  }

  frame(input: Buffer, blocks: Buffer[], isLast: boolean): Buffer[] {
    const isGzip = this.coding === 'gzip';
    const parts = this.hasStarted ? blocks : [isGzip ? GZIP_HEADER : zlibHeader(this.windowBits), ...blocks];
    this.hasStarted = true;
    if (input.length > 0) this.checksum = (isGzip ? zlib.crc32 : adler32)(input, this.checksum);
    this.length += input.length;
    return isLast ? [...parts, EMPTY_FINAL_BLOCK, this.trailer()] : parts;
  }

  private trailer(): Buffer {
    const checksum = littleEndian(this.checksum, 4);
    if (this.coding === 'deflate') return checksum.reverse();
    return Buffer.concat([checksum, littleEndian(this.length % 2 ** 32, 4)]);
  }
}

const SHORT_HISTORY = 4096;
const HISTORY_PER_INPUT_BYTE = 16;

/**
 * Returns the recent input that the next batch may refer to, in new memory, since streams can share a history.
 * Each batch pays for hashing all of it, so a stream of small batches keeps less than a whole window.
 */
export function nextHistory(history: Buffer, input: Buffer, windowBits: number, isFeed: boolean): Buffer {
  const wanted = isFeed ? SHORT_HISTORY : Math.max(SHORT_HISTORY, HISTORY_PER_INPUT_BYTE * input.length);
  const size = Math.min(history.length + input.length, wanted, 1 << windowBits);
  const fresh = Math.min(input.length, size);
  // Outside Buffer's shared pool, where a small history would keep a whole slab alive.
  const result = Buffer.allocUnsafeSlow(size);
  history.copy(result, 0, history.length - (size - fresh));
  input.copy(result, size - fresh, input.length - fresh);
  return result;
}

function zlibHeader(windowBits: number): Buffer {
  const method = ((windowBits - 8) << 4) | 8;
  const defaultLevel = 0x80;
  return Buffer.from([method, defaultLevel + 31 - (((method << 8) | defaultLevel) % 31)]);
}

function adler32(input: Buffer, previous: number): number {
  const MODULUS = 65521;
  // Reducing this often keeps both sums below 2^31.
  const RUN = 2048;
  let low = previous & 0xffff;
  let high = previous >>> 16;
  for (let at = 0; at < input.length; ) {
    for (const end = Math.min(at + RUN, input.length); at < end; at += 1) {
      low += input[at] ?? 0;
      high += low;
    }
    low %= MODULUS;
    high %= MODULUS;
  }
  return high * 0x10000 + low;
}
