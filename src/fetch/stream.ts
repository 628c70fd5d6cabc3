// Runs a streamed Response body through a transform.
import { Batcher } from '../body/batcher.js';
import type { BodyTransform, Sink } from '../body/filter.js';
import { asError, lengthMismatchError, warnOfLostResponse } from '../util/errors.js';
import type { Signal } from '../util/signal.js';
import { type Source, timeToSend } from './source.js';
import { StreamSink } from './stream-sink.js';

/**
 * Reads `source` only as fast as the result is read. `declared` is its Content-Length, or 0. `signal` is aborted when
 * the result has ended, failed or been cancelled.
 */
export function transformStream(
  source: Source,
  transform: BodyTransform,
  declared: number,
  signal: Signal,
  onFailure: (error: Error) => void,
): ReadableStream<Uint8Array> {
  const sink = new StreamSink();

  const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
    let isReading = false;
    let received = 0;
    const stop = (cause: unknown): void => {
      onFailure(asError(cause));
      signal.abort();
      void source.cancel(cause);
    };
    const fail = (cause: unknown): void => {
      if (signal.aborted) return;
      warnOfLostResponse(asError(cause));
      stop(cause);
      controller.error(cause);
    };
    // A source that fails raises no warning, just as a handler that destroys its response does not. The client first gets
    // all that came before. An error would empty the stream's queue, so it waits until that has been read.
    const passOnFailure = (cause: unknown): void => {
      if (signal.aborted) return;
      batcher.writeStored(false);
      stop(cause);
      void Promise.resolve(sink.demand)
        .then(timeToSend)
        .then(() => controller.error(cause));
    };
    const take = (chunk: Buffer | undefined): void => {
      if (signal.aborted) return;
      if (chunk) {
        isReading = false;
        received += chunk.length;
        batcher.write(chunk);
      } else if (received < declared) fail(lengthMismatchError(received, declared));
      else batcher.end(finished);
    };
    const caughtUp = (): void => {
      if (!isReading) source.read().then(take, passOnFailure);
      isReading = true;
    };
    const finished = (): void => {
      signal.abort();
      controller.close();
    };
    const enqueue: Sink = (bytes) => sink.write(controller, bytes);
    const batcher = new Batcher(transform, enqueue, signal, { onDrain: caughtUp, onError: fail });
    caughtUp();
  };

  return new ReadableStream(
    {
      start,
      pull: () => sink.onPull(),
      cancel(reason) {
        signal.abort();
        return source.cancel(reason);
      },
    },
    { highWaterMark: 0 },
  );
}
