// The body of an upload, as a stream that inflates while it is read.
import type { Sink } from '../body/filter.js';
import type { Coding } from '../codecs/codings.js';
import { Inflater, openStrictDecoder } from '../inflate/inflater.js';
import type { Limits } from '../inflate/limits.js';
import { asError } from '../util/errors.js';
import { Signal } from '../util/signal.js';
import { setImmediate } from '../util/timers.js';
import { abortSignalOf } from './exchange.js';
import { Source } from './source.js';
import { StreamSink } from './stream-sink.js';

type Controller = ReadableStreamDefaultController<Uint8Array>;

function droppedError(): Error {
  return new Error('mod-deflate: the upload has been dropped; read it before you answer');
}

/** The request's body is not touched before the first read, so that the host can still dispose of an unread one. */
export class Upload {
  readonly plain: ReadableStream<Uint8Array>;
  /** Set once the body has been found damaged or too large. */
  refusal: (Error & { status?: number }) | undefined;
  /** The handler has returned or thrown, so the host may drop what is unread. */
  isAnswered = false;
  private readonly signal = new Signal();
  private readonly sink = new StreamSink();
  private source: Source | undefined;
  private controller: Controller | undefined;

  constructor(
    private readonly request: Request,
    private readonly codings: readonly Coding[],
    readonly limits: Limits,
  ) {
    this.plain = new ReadableStream(
      {
        pull: (controller) => (this.source ? this.sink.onPull() : this.start(controller)),
        cancel: (reason) => {
          this.signal.abort();
          return (this.source ?? request.body)?.cancel(reason);
        },
      },
      { highWaterMark: 0 },
    );
  }

  get isPartlyRead(): boolean {
    return this.source !== undefined && !this.signal.aborted;
  }

  /** Waits a turn, since by then a reader that wants more has asked for it. */
  discardIfAbandoned(): void {
    setImmediate(() => this.sink.demand && this.discard(droppedError()));
  }

  /** Stops inflating, and keeps the connection usable. */
  private discard(error: unknown): void {
    const { source, signal } = this;
    if (!source || signal.aborted) return;
    this.fail(error);
    // Some hosts close the connection for a body that is cancelled, and the client would get no status. On srvx, the
    // connection's next request waits until this one has been read. Only a body with a length is sure to end.
    if (this.request.headers.has('content-length')) source.discard().catch(() => {});
    else source.release();
  }

  private fail(error: unknown): void {
    if (!this.signal.aborted) this.controller?.error(error);
    this.signal.abort();
  }

  private start(controller: Controller): void {
    const { request, signal } = this;
    const source = new Source(request.body ?? new Blob([]).stream());
    this.source = source;
    this.controller = controller;
    const abortSignal = abortSignalOf(request);
    const abort = (): void => {
      this.fail(abortSignal?.reason);
      void source.cancel(abortSignal?.reason);
    };
    abortSignal?.addEventListener('abort', abort);
    signal.onAbort(() => abortSignal?.removeEventListener('abort', abort));
    if (abortSignal?.aborted) abort();
    else this.inflate(source, controller).catch((error) => this.fail(error));
  }

  private async inflate(source: Source, controller: Controller): Promise<void> {
    const { signal, isAnswered } = this;
    const sink: Sink = (bytes) => this.sink.write(controller, bytes);
    const inflater = new Inflater(this.codings, openStrictDecoder, this.limits, sink, signal);
    const refuse = (error: unknown): never => {
      if (!signal.aborted) this.refusal = asError(error);
      this.discard(error);
      throw error;
    };
    let chunk = await source.read();
    // A body that @hono/node-server 2 has drained looks like an empty one.
    if (!chunk && isAnswered) throw droppedError();
    for (; chunk; chunk = await source.read()) await inflater.write(chunk).catch(refuse);
    await inflater.end().catch(refuse);
    if (!signal.aborted) controller.close();
    signal.abort();
  }
}
