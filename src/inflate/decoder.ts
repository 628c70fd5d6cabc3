// Decodes one coding with a `node:zlib` stream, and explains what is wrong with bad input.
import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import type { Sink } from '../body/filter.js';
import { CODINGS, type Coding, type FrameSplitter } from '../codecs/codings.js';
import { asError } from '../util/errors.js';
import { IS_DENO } from '../util/runtime.js';
import { ABORTED, type Signal } from '../util/signal.js';
import { inflateError } from './errors.js';

const OUTPUT_BUFFER_SIZE = 64 * 1024;
const GZIP_FIRST_BYTE = 0x1f;
const JUNK = 'junk after the end of the data';
/** Such a body is valid zstd, so its sender needs to hear what else is wrong with it. */
const WINDOW_TOO_LARGE =
  'The zstd body has a window larger than the 8 MiB that HTTP allows (RFC 9659); compress it without --long or --ultra';

/** The codes with which zlib, brotli and zstd report a failed allocation, in a write or as they start. */
const OUT_OF_MEMORY = /^Z_MEM_ERROR$|_ERROR_ALLOC_|_memory_allocation$|_INITIALIZATION_FAILED$/;

/** The status keeps body parsers from answering with their default of 400, which would blame the client. */
function outOfMemory(coding: Coding, cause: Error): Error {
  const error = new Error(`There is not enough memory to decode the ${coding} body`, { cause });
  return Object.assign(error, { code: 'MOD_DEFLATE_NO_MEMORY', status: 503, statusCode: 503 });
}

/** Input that is not one whole stream of its coding. */
export class CorruptDataError extends Error {
  constructor(
    readonly coding: Coding,
    readonly isTruncated: boolean,
    detail: string,
  ) {
    super(detail);
  }
}

export function truncation(coding: Coding): CorruptDataError {
  return new CorruptDataError(coding, true, 'an early end');
}

/** Receives a decoder's results. Either method may throw, which stops the decoder. */
export interface DecoderSink {
  readonly write: Sink;
  /** Called at the end of a zstd frame or gzip member. Each costs a trip to a thread, even if it is empty. */
  endFrame(): Promise<void>;
}

/** Decodes one coding. Calls never overlap, and decoding pauses while the sink's promise is pending. */
export interface Decoder {
  /** The number of input bytes that have produced the output so far. */
  readonly consumed: number;
  /** How many bytes it may have decoded into its own memory ahead of its output. */
  readonly filledWindowSize?: number | undefined;
  write(chunk: Buffer): Promise<void>;
  end(): Promise<void>;
}

export class StreamDecoder implements Decoder {
  filledWindowSize: number | undefined;
  private stream: (Transform & Zlib) | undefined;
  private readonly frames: FrameSplitter | undefined;
  private firstByte: number | undefined;
  private fed = 0;
  private failure: Error | undefined;
  private wake: () => void = () => {};

  constructor(
    private readonly coding: Coding,
    private readonly output: DecoderSink,
    signal: Signal,
    private readonly mode: { isRaw?: boolean; ignoresPadding: boolean },
  ) {
    this.frames = CODINGS[coding].createFrameSplitter?.();
    signal.onAbort(() => {
      this.failure ??= ABORTED;
      this.stream?.destroy();
    });
  }

  get consumed(): number {
    return this.stream?.bytesWritten ?? 0;
  }

  async write(chunk: Buffer): Promise<void> {
    if (this.failure) throw this.failure;
    if (chunk.length === 0) return;
    if (this.consumed < this.fed) return this.checkPadding(chunk);
    this.stream ??= this.open(chunk.readUInt8());
    const { stream } = this;
    for (const piece of this.split(chunk)) {
      this.fed += piece.length;
      await this.run(stream, (done) => stream.write(piece, done));
      if (this.frames?.isInsideFrame === false) await this.output.endFrame();
      // By default, Node 20 to 26 stop at the end of the compressed data and silently ignore the rest.
      if (this.consumed < this.fed) this.checkPadding(piece.subarray(this.consumed - this.fed));
    }
  }

  /** Some SDKs send the whole of their buffer, with the zeros after the data. gzip(1) takes those too. */
  private checkPadding(padding: Buffer): void {
    if (this.mode.ignoresPadding || padding.equals(Buffer.alloc(padding.length))) return;
    throw new CorruptDataError(this.coding, false, JUNK);
  }

  async end(): Promise<void> {
    const { stream } = this;
    if (!stream || this.frames?.isInsideFrame) throw truncation(this.coding);
    if (this.consumed < this.fed) return;
    if (IS_DENO && this.coding === 'br') await this.assertTakesNoMore(stream);
    else await this.run(stream, (done) => stream.once('close', done).end());
  }

  /** Deno 2.5 to 2.9 end a truncated brotli stream without an error. But only a whole one leaves another byte unread. */
  private async assertTakesNoMore(stream: Transform): Promise<void> {
    await this.run(
      stream,
      (done) => stream.write(Buffer.alloc(1), done),
      () => undefined,
    );
    if (this.consumed > this.fed) throw truncation(this.coding);
  }

  private open(firstByte: number): Transform & Zlib {
    this.firstByte = firstByte;
    this.filledWindowSize = CODINGS[this.coding].filledWindowSize?.(firstByte);
    try {
      const options = { chunkSize: OUTPUT_BUFFER_SIZE };
      const stream = this.mode.isRaw
        ? zlib.createInflateRaw(options)
        : CODINGS[this.coding].createDecoder(options, firstByte);
      return stream
        .on('readable', () => this.wake())
        .on('close', () => this.wake())
        .on('error', (error) => {
          this.failure ??= this.explain(error);
        });
    } catch (error) {
      throw this.explain(asError(error));
    }
  }

  private *split(chunk: Buffer): Generator<Buffer> {
    try {
      yield* this.frames?.split(chunk) ?? [chunk];
    } catch (error) {
      throw this.explain(asError(error));
    }
  }

  /** Passes on the output of one operation on the stream. */
  private async run(
    stream: Transform,
    start: (done: (error?: unknown) => void) => void,
    sink: Sink = this.output.write,
  ): Promise<void> {
    let isDone = false;
    start((error) => {
      // The cause of a failure comes with the `error` event.
      isDone = !error;
      this.wake();
    });
    while (!this.failure) {
      const bytes: Buffer | null = stream.destroyed ? null : stream.read();
      if (bytes) await sink(bytes);
      else if (isDone) return;
      else {
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    }
    throw this.failure;
  }

  private explain(error: NodeJS.ErrnoException): Error {
    const { code = '', message } = error;
    if (OUT_OF_MEMORY.test(code)) return outOfMemory(this.coding, error);
    if (code.endsWith('_windowTooLarge')) return inflateError('MOD_DEFLATE_CORRUPT', WINDOW_TOO_LARGE);
    if (message === 'unexpected end of file') return truncation(this.coding);
    let detail = message;
    if (message === 'incorrect data check') detail = 'a wrong checksum';
    // After a whole gzip member, zlib looks for the header of another.
    if (message === 'incorrect header check') {
      detail = this.firstByte === GZIP_FIRST_BYTE ? JUNK : `no ${this.coding} header`;
    }
    return new CorruptDataError(this.coding, false, detail);
  }
}
