// Promise-based use of `node:zlib` streams, which work on libuv's threads. A context is one such stream with its native
// state.
import type { Transform } from 'node:stream';
import { onThread, THREADS } from '../scheduling/thread-pool.js';
import { join, slicesOf } from '../util/bytes.js';
import type { Signal } from '../util/signal.js';
import type { CodecCost } from './cost.js';
import { joinInTurns } from './join.js';

/** Each time the output buffer fills, zlib has to return to the main thread for another. */
export const OUTPUT_BUFFER_SIZE = 128 * 1024;

/** The size of the output buffer for a stream that compresses `size` bytes and is then closed. */
export function outputBufferFor(size: number): number {
  return Math.min(OUTPUT_BUFFER_SIZE, 256 + Math.ceil(size / 3));
}

/** Wraps a zlib stream, so that each write resolves to the output that it produced. */
export class CompressionContext<Stream extends Transform = Transform> {
  private parts: Buffer[] = [];
  private reject: ((error: Error) => void) | undefined;
  private isClosed = false;

  constructor(readonly stream: Stream) {
    stream.on('data', (part: Buffer) => this.parts.push(part));
    // In Node 20 to 26, a failure never reaches the callback of the write (`zlibOnError` in lib/zlib.js).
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

  /**
   * A thread cannot be interrupted, so a running context closes when its write is done. Until then it still counts as a
   * job.
   */
  close(): void {
    this.isClosed = true;
    if (!this.reject) this.stream.destroy();
  }
}

/** Writes `input` to a new stream and closes it. The stream must have been created to flush on every write. */
export async function runOnce(stream: Transform, input: Buffer): Promise<Buffer> {
  const context = new CompressionContext(stream);
  const output = context.run(input);
  context.close();
  return output;
}

const MAX_POOLED_CONTEXTS = 3 * THREADS + 4;

interface ReuseRules<Stream> {
  prepare?(stream: Stream): void;
  /** Whether a context whose last body had `lastLength` bytes may take one of `length` bytes. */
  fits?(lastLength: number, length: number): boolean;
}

/** Setting up a context can cost more than compressing a page, so the most recently used ones are kept. */
export class ContextPool<Stream extends Transform> {
  private readonly kept: { key: string; context: CompressionContext<Stream>; length: number }[] = [];

  constructor(private readonly rules: ReuseRules<Stream> = {}) {}

  /** `create` must make a stream that treats each write as a whole body. */
  async run(key: string, create: () => Stream, body: Buffer): Promise<Buffer> {
    const { kept, rules } = this;
    const at = kept.findLastIndex(
      (pooled) => pooled.key === key && (rules.fits?.(pooled.length, body.length) ?? true),
    );
    const context = (at < 0 ? undefined : kept.splice(at, 1)[0]?.context) ?? new CompressionContext(create());
    const output = await context.run(body);
    rules.prepare?.(context.stream);
    if (kept.push({ key, context, length: body.length }) > MAX_POOLED_CONTEXTS) kept.shift()?.context.close();
    return output;
  }
}

/** Compresses a whole body in several jobs, so that others can run between them and it can be dropped midway. */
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
