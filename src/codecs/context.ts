// The ways to use a `node:zlib` stream, which does its work on libuv's threads.
import type { Transform } from 'node:stream';
import type { CodecCost } from '../scheduling/codec-cost.js';
import { joinInTurns } from '../scheduling/main-thread.js';
import { onThread, THREADS } from '../scheduling/thread-pool.js';
import { join, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';

/** Every full output buffer costs a trip through the main thread. */
export const OUTPUT_BUFFER_SIZE = 128 * 1024;

/** For a stream that is used once. */
export function outputBufferFor(size: number): number {
  return Math.min(OUTPUT_BUFFER_SIZE, 256 + Math.ceil(size / 3));
}

/** A stream as a function from input to output. */
export class CompressionContext<Stream extends Transform = Transform> {
  private parts: Buffer[] = [];
  private reject: ((error: Error) => void) | undefined;
  private isClosed = false;

  constructor(readonly stream: Stream) {
    stream.on('data', (part: Buffer) => this.parts.push(part));
    // zlib reports a failure here, and never to the callback of the write.
    stream.on('error', (error) => this.reject?.(error));
  }

  async run(input: Buffer, isLast = false): Promise<Buffer> {
    const { stream } = this;
    await new Promise<void>((resolve, reject) => {
      this.reject = reject;
      if (isLast) stream.once('end', resolve).end(input);
      else stream.write(input, (error) => (error ? reject(error) : resolve()));
    });
    this.reject = undefined;
    // Output from before the stream began to flow is still in its buffer.
    while (stream.read() !== null);
    if (this.isClosed) stream.destroy();
    return join(this.parts.splice(0));
  }

  /** A thread cannot be stopped, so a running context closes when it is done. Until then its job still counts. */
  close(): void {
    this.isClosed = true;
    if (!this.reject) this.stream.destroy();
  }
}

/** One write to a new stream, which must flush by itself. */
export async function runOnce(stream: Transform, input: Buffer): Promise<Buffer> {
  const context = new CompressionContext(stream);
  const output = context.run(input);
  context.close();
  return output;
}

const MAX_POOLED_CONTEXTS = 3 * THREADS + 4;

/** Setting up a context can cost more than compressing a page, so the most recently used ones are kept. */
export class ContextPool<Stream extends Transform> {
  private readonly kept: { key: string; context: CompressionContext<Stream> }[] = [];

  constructor(private readonly prepareForReuse?: (stream: Stream) => void) {}

  /** `create` makes a stream that takes each write for a whole body. */
  async run(key: string, create: () => Stream, body: Buffer): Promise<Buffer> {
    const { kept } = this;
    const at = kept.findLastIndex((spare) => spare.key === key);
    const [spare = { key, context: new CompressionContext(create()) }] = at < 0 ? [] : kept.splice(at, 1);
    const output = await spare.context.run(body);
    this.prepareForReuse?.(spare.context.stream);
    if (kept.push(spare) > MAX_POOLED_CONTEXTS) kept.shift()?.context.close();
    return output;
  }
}

/** Compresses a whole body in several jobs, so that it takes turns with others and can be dropped midway. */
export async function runInSlices(
  create: () => Transform,
  body: Buffer,
  cost: CodecCost,
  signal: Signal,
): Promise<Buffer> {
  const slices = [...slicesOf(body, cost.sliceSize)];
  const parts: Buffer[] = [];
  let context: CompressionContext | undefined;
  try {
    for (const slice of slices) {
      const job = (): Promise<Buffer> => {
        context ??= new CompressionContext(create());
        return context.run(slice, slice === slices.at(-1));
      };
      parts.push(await onThread(job, cost.jobFor(slice.length, body.length), signal));
    }
  } finally {
    context?.close();
  }
  return joinInTurns(parts, signal);
}
