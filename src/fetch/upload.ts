// The body of an upload, as a stream that inflates while it is read.
import type { Sink } from '../body/filter.js';
import type { Coding } from '../codecs/codings.js';
import { Inflater, openStrictDecoder } from '../inflate/inflater.js';
import type { Limits } from '../inflate/limits.js';
import { asError } from '../util/errors.js';
import { Signal } from '../util/signal.js';
import { Source } from './source.js';
import { StreamSink } from './stream-sink.js';

type Controller = ReadableStreamDefaultController<Uint8Array>;

export class Upload {
  readonly plain: ReadableStream<Uint8Array>;
  /** Set once the body has been found damaged or too large. */
  refusal: (Error & { status?: number }) | undefined;
  private readonly signal = new Signal();
  private readonly sink = new StreamSink();
  private source: Source | undefined;

  /** `hasLength` is true if the request has a Content-Length, so that its body is sure to end. */
  constructor(
    private readonly encoded: ReadableStream<unknown>,
    private readonly hasLength: boolean,
    private readonly codings: readonly Coding[],
    readonly limits: Limits,
    private readonly abortSignal: AbortSignal | undefined,
  ) {
    this.plain = new ReadableStream(
      {
        pull: (controller) => (this.source ? this.sink.onPull() : this.start(controller)),
        cancel: (reason) => {
          this.signal.abort();
          return (this.source ?? encoded).cancel(reason);
        },
      },
      { highWaterMark: 0 },
    );
  }

  private start(controller: Controller): void {
    const { signal, abortSignal } = this;
    const source = new Source(this.encoded);
    this.source = source;
    const fail = (error: unknown): void => {
      signal.abort();
      controller.error(error);
    };
    const abort = (): void => {
      fail(abortSignal?.reason);
      void source.cancel(abortSignal?.reason);
    };
    abortSignal?.addEventListener('abort', abort);
    signal.onAbort(() => abortSignal?.removeEventListener('abort', abort));
    if (abortSignal?.aborted) abort();
    else this.inflate(source, controller).catch(fail);
  }

  private async inflate(source: Source, controller: Controller): Promise<void> {
    const { signal } = this;
    const sink: Sink = (bytes) => this.sink.write(controller, bytes);
    const inflater = new Inflater(this.codings, openStrictDecoder, this.limits, sink, signal);
    const refuse = (error: unknown): never => {
      if (!signal.aborted) this.refusal = asError(error);
      // Some hosts close the connection for a body that is cancelled, and the client would get no status. On srvx, the
      // connection's next request waits until this one has been read.
      if (this.hasLength && !signal.aborted) source.discard().catch(() => {});
      else source.release();
      throw error;
    };
    for (let chunk = await source.read(); chunk; chunk = await source.read())
      await inflater.write(chunk).catch(refuse);
    await inflater.end().catch(refuse);
    if (!signal.aborted) controller.close();
    signal.abort();
  }
}
