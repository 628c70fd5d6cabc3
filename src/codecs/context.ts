import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { type Encoder, type Next, unwantedError } from './codec.js';
import { offThread } from './threads.js';

/** A `node:zlib` stream that flushes on every write, used as a function from input to output. */
export class Context<Stream extends Transform & Zlib = Transform & Zlib> {
  private parts: Buffer[] = [];
  private reject: ((error: Error) => void) | undefined;

  constructor(readonly stream: Stream) {
    stream.on('data', (part: Buffer) => this.parts.push(part));
    // zlib reports a failure here, and never to the callback of the write.
    stream.on('error', (error) => this.reject?.(error));
    stream.on('close', () => this.reject?.(unwantedError()));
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
    const { parts } = this;
    this.parts = [];
    return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
  }
}

/** An encoder that keeps one context from its first input until it is closed. */
export class ContextEncoder implements Encoder {
  private context: Context | undefined;
  private isClosed = false;

  constructor(private readonly create: () => Transform & Zlib) {}

  encode(input: Buffer, next: Next): Promise<Buffer> {
    if (input.length === 0 && next !== 'end') return Promise.resolve(input);
    return offThread(
      () => {
        this.context ??= new Context(this.create());
        return this.context.run(input, next === 'end');
      },
      () => !this.isClosed,
    );
  }

  close(): void {
    this.isClosed = true;
    this.context?.stream.destroy();
  }
}
