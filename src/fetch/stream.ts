// Runs a streamed Response body through a transform.
import { Batcher } from '../body/batcher.js';
import type { BodyTransform, Sink } from '../body/filter.js';
import { asError, lengthMismatchError, warnOfLostResponse } from '../util/errors.js';
import type { Signal } from '../util/signal.js';
import type { Source } from './source.js';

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
  let demand: Promise<void> | undefined;
  let onDemand: (() => void) | undefined;

  const start = (controller: ReadableStreamDefaultController<Uint8Array>): void => {
    let isReading = false;
    let received = 0;
    // A source that fails raises no warning, just as a handler that destroys its response does not.
    const passOnFailure = (cause: unknown): void => {
      if (signal.aborted) return;
      onFailure(asError(cause));
      signal.abort();
      controller.error(cause);
      void source.cancel(cause);
    };
    const fail = (cause: unknown): void => {
      if (!signal.aborted) warnOfLostResponse(asError(cause));
      passOnFailure(cause);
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
    const enqueue: Sink = (bytes) => {
      // The promise is made first, because `enqueue` calls `pull` at once if another read is waiting.
      demand ??= new Promise((resolve) => {
        onDemand = resolve;
      });
      // Copied, because a reader may change or detach a chunk, and these bytes may belong to the cache.
      controller.enqueue(new Uint8Array(bytes));
      return demand;
    };
    const batcher = new Batcher(transform, enqueue, signal, { onDrain: caughtUp, onError: fail });
    caughtUp();
  };

  return new ReadableStream(
    {
      start,
      pull() {
        demand = undefined;
        onDemand?.();
      },
      cancel(reason) {
        signal.abort();
        return source.cancel(reason);
      },
    },
    { highWaterMark: 0 },
  );
}
