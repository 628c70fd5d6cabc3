// Listens to an emitter that belongs to the application.
import type { EventEmitter } from 'node:events';

/** Adds `listener` before all others. Returns a function that removes it. */
export function listenFirst(emitter: EventEmitter, event: string, listener: () => void): () => void {
  raiseMaxListeners(emitter, 1);
  emitter.prependListener(event, listener);
  return () => {
    emitter.removeListener(event, listener);
    raiseMaxListeners(emitter, -1);
  };
}

/** Our listeners must not be what sets off Node's warning of a leak. Zero means no limit, and a mock has none. */
function raiseMaxListeners(emitter: EventEmitter, by: number): void {
  const limit = emitter.getMaxListeners?.();
  if (limit) emitter.setMaxListeners(limit + by);
}
