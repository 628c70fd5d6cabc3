// Bare Node has written a body by the time anyone closes its socket. So whoever closes one lets us write first.
import type { Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Signal } from '../util/signal.js';
import { setTimeout } from '../util/timers.js';
import { hasRealSocket, socketOf } from './internals.js';
import { isHttp2 } from './protocol.js';
import type { Request, Response } from './types.js';

type Wire = Socket | Http2Stream;

/** Sends what waits, and returns true. False puts the close off for a moment. */
type LetGo = (isAbrupt: boolean) => boolean;

const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [2, 1000];
/** A client that has not taken a body by this retry is too slow to have had it from bare Node. */
const LAST_HTTP2_RETRY_MS = 32;

/** By socket or HTTP/2 stream, in the order of the responses and their wrappers. */
const waiting = new Map<Wire, Set<LetGo>>();
const guarded = new WeakSet<object>();

/** Calls `flushBeforeClose` before the response, its socket or the process closes, until `signal` aborts. */
export function beforeClose(req: Request, res: Response, flushBeforeClose: LetGo, signal: Signal): void {
  const onClose = (): boolean => flushBeforeClose(true);
  // Our listener must not be the one that sets off Node's warning of a leak. Zero means no limit.
  const mostListeners = res.getMaxListeners?.();
  if (mostListeners) res.setMaxListeners(mostListeners + 1);
  res.prependListener('close', onClose);
  signal.onAbort(() => res.removeListener('close', onClose));
  const wire = isHttp2(res) ? res.stream : socketOf(req);
  if (!wire || !hasRealSocket(req)) return;

  if (!guarded.has(process))
    process.on('exit', () => waiting.forEach((_, each) => void letAllGo(each, true)));
  guarded.add(process);
  guard(wire, isHttp2(res) ? ['destroy', 'end', 'close'] : ['destroy', 'end'], wire);
  guard(res, ['destroy'], wire);

  const others = waiting.get(wire) ?? new Set();
  waiting.set(wire, others.add(flushBeforeClose));
  signal.onAbort(() => {
    others.delete(flushBeforeClose);
    if (others.size === 0) waiting.delete(wire);
  });
}

function guard(target: object, methods: readonly string[], wire: Wire): void {
  if (guarded.has(target)) return;
  guarded.add(target);
  for (const name of methods) {
    const original: unknown = Reflect.get(target, name);
    if (typeof original !== 'function') continue;
    const close = (args: unknown[], retryMs: number): unknown => {
      const isAbrupt = name === 'destroy';
      const mayClose =
        letAllGo(wire, isAbrupt) && !(isAbrupt && retryMs <= LAST_HTTP2_RETRY_MS && isSendingEnd(wire));
      if (mayClose) return original.apply(target, args);
      setTimeout(close, retryMs, args, Math.min(2 * retryMs, LONGEST_RETRY_MS));
      return target;
    };
    Reflect.set(target, name, (...args: unknown[]) => close(args, FIRST_RETRY_MS));
  }
}

/** Unlike a socket, an HTTP/2 stream takes a few turns of the event loop to send what it was given. */
function isSendingEnd(wire: Wire): boolean {
  if (!('session' in wire)) return false;
  return wire.writableEnded && !wire.closed && !wire.destroyed && wire.session?.destroyed === false;
}

function letAllGo(wire: Wire, isAbrupt: boolean): boolean {
  // A wrapper that lets go can make the one below it join.
  for (let all = waiting.get(wire); all; all = waiting.get(wire)) {
    const [first] = all;
    if (!first?.(isAbrupt)) return false;
  }
  return true;
}
