// Decodes a body through all of its codings, for requests and for responses.
import type { Sink } from '../body/filter.js';
import { AVAILABLE_CODINGS, CODINGS, type Coding } from '../codecs/codings.js';
import { acquireThread, type JobSize } from '../scheduling/thread-pool.js';
import type { Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';
import { CorruptDataError, type Decoder, type DecoderSink, StreamDecoder } from './decoder.js';
import { inflateError, MAX_CODINGS } from './errors.js';
import { PaddedGzipDecoder } from './gzip-members.js';
import { checkReceived, LimitChecker, type Limits } from './limits.js';

/** Returns undefined if a name is unknown, or if there are too many. */
export function decodableCodings(names: readonly string[]): Coding[] | undefined {
  const known = names.flatMap(
    (name) => AVAILABLE_CODINGS.find((each) => each === name.replace(/^x-gzip$/, 'gzip')) ?? [],
  );
  return known.length === names.length && known.length <= MAX_CODINGS ? known : undefined;
}

export interface Counts {
  /** Bytes received. */
  input: number;
  /** Plain bytes passed on. */
  output: number;
}

type OpenDecoder = (coding: Coding, output: DecoderSink, signal: Signal) => Decoder;

/** For requests: anything but zeros after the end of the data is an error. */
export const openStrictDecoder: OpenDecoder = (coding, output, signal) =>
  new StreamDecoder(coding, output, signal, { ignoresPadding: false });

/** For responses: some servers pad a body, and clients ignore that in every coding but zstd. */
export const openLenientDecoder: OpenDecoder = (coding, output, signal) =>
  coding === 'gzip'
    ? new PaddedGzipDecoder(output, signal)
    : new StreamDecoder(coding, output, signal, { ignoresPadding: true });

/** A step of decoding gives up to 64 KB, and takes less time than compressing as much. */
const STEP: JobSize = { kind: 'short', work: 64 * 1024 };
/** A decoder that fills a window first may take megabytes for a step. Few slow jobs run at once, and no page waits. */
const WINDOW_STEP: JobSize = { kind: 'slow', work: 16 * 1024 * 1024 };

/**
 * Undoes `codings`, given in the order they were applied, within the limits. Fails with an `InflateError`.
 * It holds a slot in the thread pool for one step of decoding at a time, and none while it waits for input or for its
 * reader.
 */
export class Inflater {
  /** From the outermost coding in. */
  private readonly decoders: Decoder[] = [];
  private readonly step: JobSize;
  private releaseSlot: (() => void) | undefined;
  private outputInSlot = 0;
  private drained: Promise<void> | undefined;

  constructor(
    codings: readonly Coding[],
    open: OpenDecoder,
    private readonly limits: Limits,
    private readonly sink: Sink,
    private readonly signal: Signal,
    private readonly counts: Counts = { input: 0, output: 0 },
  ) {
    this.step = codings.some((coding) => CODINGS[coding].filledWindowSize) ? WINDOW_STEP : STEP;
    for (const coding of codings) {
      const [inner] = this.decoders;
      // Each decoder has its own checker: an outer coding can expand to gigabytes that the inner one turns into
      // nothing.
      const checker = new LimitChecker(limits, () => this.decoders[0]?.consumed ?? 0);
      const output: DecoderSink = {
        write: (bytes) => {
          checker.count(bytes.length);
          return inner ? inner.write(bytes).then(() => this.endStep()) : this.deliver(bytes);
        },
        endFrame: () => {
          checker.countFrame();
          return this.endStep();
        },
      };
      this.decoders.unshift(open(coding, output, signal));
    }
  }

  async write(chunk: Buffer): Promise<void> {
    const [outermost] = this.decoders;
    this.counts.input += chunk.length;
    checkReceived(this.counts.input, this.limits);
    if (outermost && chunk.length > 0) await this.inSlot(() => outermost.write(chunk));
  }

  async end(): Promise<void> {
    // An empty body is not a damaged one, whatever its Content-Encoding says.
    if (this.counts.input === 0) return;
    for (const decoder of this.decoders) await this.inSlot(() => decoder.end());
  }

  private async inSlot(decode: () => Promise<void>): Promise<void> {
    await this.acquireSlot();
    try {
      await decode();
    } catch (error) {
      throwInflateError(error);
    } finally {
      this.freeSlot();
    }
    await this.drained;
  }

  private async acquireSlot(): Promise<void> {
    this.releaseSlot = await acquireThread(this.step, this.signal);
    this.outputInSlot = 0;
  }

  private freeSlot(): void {
    this.releaseSlot?.();
    this.releaseSlot = undefined;
  }

  private deliver(bytes: Buffer): Promise<void> {
    this.counts.output += bytes.length;
    this.outputInSlot += bytes.length;
    this.drained = this.sink(bytes);
    return this.endStep();
  }

  /** Lets other jobs run, whether or not the step gave output, and waits for the reader. */
  private async endStep(): Promise<void> {
    const { counts, decoders } = this;
    // A decoder that fills its window has spent that memory already. If it keeps its slot until the window has been
    // read, a bomb is refused and freed before many others have started.
    const isInWindow = decoders.some(({ filledWindowSize = 0 }) => this.outputInSlot < filledWindowSize);
    if (!isInWindow) this.freeSlot();
    // At this ratio the body is refused within `ratioBurst` MiB more, so reading on frees more memory than it takes.
    else if (counts.output > counts.input * this.limits.ratioLimit) return;
    const readerIsBehind = isInWindow && this.drained ? setImmediate(() => this.freeSlot()) : undefined;
    await this.drained;
    readerIsBehind?.cancel();
    if (!this.releaseSlot) await this.acquireSlot();
  }
}

function throwInflateError(error: unknown): never {
  if (!(error instanceof CorruptDataError)) throw error;
  if (error.isTruncated) throw inflateError('MOD_DEFLATE_TRUNCATED', `The ${error.coding} body is truncated`);
  throw inflateError('MOD_DEFLATE_CORRUPT', `The ${error.coding} body is corrupt: ${error.message}`);
}
