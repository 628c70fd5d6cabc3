// gzip (RFC 1952) and zlib (RFC 1950) framing around raw deflate. Doing it here lets an idle stream drop its
// compressor: the checksum, the length and the last window of input are all it needs to go on.
import zlib from 'node:zlib';
import type { Encoder, Next } from './codec.js';

export type DeflateCoding = 'gzip' | 'deflate';

/** Raw deflate whose every output ends on a byte boundary, with no final block. */
export interface RawDeflater {
  /** `history` is the input just before this one. */
  deflate(input: Buffer, history: Buffer, next: Next): Promise<Buffer> | Buffer;
  /** Frees what can be rebuilt from the history. */
  release(): void;
}

const NOTHING = Buffer.alloc(0);
const EMPTY_FINAL_BLOCK = Buffer.from([0x03, 0x00]);
/** Deflate, no flags, no time, Unix. */
const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);

export class FramedEncoder implements Encoder {
  private history = NOTHING;
  private checksum: number;
  private length = 0;
  private hasStarted = false;

  constructor(
    private readonly coding: DeflateCoding,
    private readonly windowBits: number,
    private readonly raw: RawDeflater,
  ) {
    this.checksum = coding === 'gzip' ? 0 : 1;
  }

  async encode(input: Buffer, next: Next): Promise<Buffer> {
    const parts: Buffer[] = [];
    if (!this.hasStarted) parts.push(this.coding === 'gzip' ? GZIP_HEADER : zlibHeader(this.windowBits));
    this.hasStarted = true;
    if (input.length > 0) {
      parts.push(await this.raw.deflate(input, this.history, next));
      this.checksum = (this.coding === 'gzip' ? zlib.crc32 : adler32)(input, this.checksum);
      this.length += input.length;
      if (next !== 'end') this.remember(input);
    }
    if (next !== 'more') this.raw.release();
    if (next === 'end') parts.push(EMPTY_FINAL_BLOCK, this.trailer());
    return Buffer.concat(parts);
  }

  close(): void {
    this.raw.release();
    this.history = NOTHING;
  }

  private remember(input: Buffer): void {
    const { history } = this;
    const size = Math.min(history.length + input.length, 1 << this.windowBits);
    const fresh = Math.min(input.length, size);
    // Outside Buffer's shared pool, where a small history would keep a whole slab alive.
    if (size > history.length) this.history = Buffer.allocUnsafeSlow(size);
    history.copy(this.history, 0, history.length - (size - fresh));
    input.copy(this.history, size - fresh, input.length - fresh);
  }

  private trailer(): Buffer {
    const trailer = Buffer.alloc(this.coding === 'gzip' ? 8 : 4);
    if (this.coding === 'deflate') trailer.writeUInt32BE(this.checksum);
    else {
      trailer.writeUInt32LE(this.checksum);
      trailer.writeUInt32LE(this.length % 2 ** 32, 4);
    }
    return trailer;
  }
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
