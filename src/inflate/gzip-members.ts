// A gzip decoder that ignores padding after the data. Node's gunzip treats whatever follows a member as another member,
// on purpose (nodejs/node#5883), and in Node 20 to 26 loses its last output when that fails. So the members (RFC 1952,
// section 2.3) are parsed here, around raw deflate.
import zlib from 'node:zlib';
import type { Sink } from '../body/filter.js';
import { EMPTY_BUFFER } from '../util/bytes.js';
import { Signal } from '../util/signal.js';
import { CorruptDataError, type Decoder, type DecoderSink, StreamDecoder, truncation } from './decoder.js';

const MAGIC = Buffer.from([0x1f, 0x8b, 8]);
const [FHCRC, FEXTRA, FNAME, FCOMMENT] = [2, 4, 8, 16];
const TRAILER_LENGTH = 8;
/** This is twice the longest possible extra field. */
const MAX_HEADER_LENGTH = 128 * 1024;

export class PaddedGzipDecoder implements Decoder {
  private state: 'header' | 'data' | 'trailer' | 'padding' = 'header';
  /** The part of a header or trailer that has arrived so far. */
  private held = EMPTY_BUFFER;
  private data: { decoder: StreamDecoder; signal: Signal } | undefined;
  private checksum = 0;
  private length = 0;
  private hasMember = false;
  private passed = 0;

  constructor(
    private readonly output: DecoderSink,
    private readonly signal: Signal,
  ) {
    signal.onAbort(() => this.data?.signal.abort());
  }

  get consumed(): number {
    return this.passed + (this.data?.decoder.consumed ?? 0);
  }

  async write(chunk: Buffer): Promise<void> {
    let rest = chunk;
    while (rest.length > 0 && this.state !== 'padding' && !this.signal.aborted) {
      if (this.data) rest = await this.readData(this.data, rest);
      else {
        this.held = this.held.length > 0 ? Buffer.concat([this.held, rest]) : rest;
        const taken = this.state === 'header' ? this.readHeader(this.held) : this.readTrailer(this.held);
        rest = taken > 0 ? this.held.subarray(taken) : EMPTY_BUFFER;
        this.held = taken > 0 ? EMPTY_BUFFER : Buffer.from(this.held);
        this.passed += taken;
        if (taken > 0 && this.state === 'header') await this.output.endFrame();
      }
    }
  }

  async end(): Promise<void> {
    const isBetweenMembers = this.state === 'header' && this.hasMember && this.held.length < 2;
    if (this.state !== 'padding' && !isBetweenMembers) throw truncation('gzip');
  }

  /** Returns the number of bytes consumed, which is zero until the whole header has arrived. */
  private readHeader(bytes: Buffer): number {
    const start = bytes.subarray(0, MAGIC.length);
    if (!start.equals(MAGIC.subarray(0, start.length))) {
      if (!this.hasMember) throw new CorruptDataError('gzip', false, 'no gzip header');
      this.state = 'padding';
      return bytes.length;
    }
    const length = headerLength(bytes);
    if (length > bytes.length) {
      if (bytes.length > MAX_HEADER_LENGTH)
        throw new CorruptDataError('gzip', false, 'a header without an end');
      return 0;
    }
    const signal = new Signal();
    const write: Sink = (plain) => {
      this.checksum = zlib.crc32(plain, this.checksum);
      this.length += plain.length;
      return this.output.write(plain);
    };
    this.data = {
      decoder: new StreamDecoder('gzip', { ...this.output, write }, signal, {
        isRaw: true,
        ignoresPadding: true,
      }),
      signal,
    };
    this.state = 'data';
    return length;
  }

  /** Returns what follows the member's data. */
  private async readData(
    { decoder, signal }: { decoder: StreamDecoder; signal: Signal },
    bytes: Buffer,
  ): Promise<Buffer> {
    const before = decoder.consumed;
    await decoder.write(bytes);
    const rest = bytes.subarray(decoder.consumed - before);
    if (rest.length > 0) {
      this.passed += decoder.consumed;
      this.data = undefined;
      this.state = 'trailer';
      signal.abort();
    }
    return rest;
  }

  private readTrailer(bytes: Buffer): number {
    if (bytes.length < TRAILER_LENGTH) return 0;
    if (bytes.readUInt32LE(0) !== this.checksum || bytes.readUInt32LE(4) !== this.length % 2 ** 32) {
      throw new CorruptDataError('gzip', false, 'a wrong checksum');
    }
    this.checksum = 0;
    this.length = 0;
    this.hasMember = true;
    this.state = 'header';
    return TRAILER_LENGTH;
  }
}

/** Returns more than `bytes.length` if the header is incomplete. */
function headerLength(bytes: Buffer): number {
  const flags = bytes[3] ?? 0;
  let length = 10;
  if (flags & FEXTRA) length += 2 + (bytes[10] ?? 0) + (bytes[11] ?? 0) * 256;
  for (const text of [FNAME, FCOMMENT]) {
    if (flags & text) length = bytes.indexOf(0, Math.min(length, bytes.length)) + 1 || Infinity;
  }
  return flags & FHCRC ? length + 2 : length;
}
