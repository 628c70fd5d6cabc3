// Finds the moment at which nothing more will happen to a response, whichever way it ends.
import { listenFirst } from '../util/listeners.js';
import { nextTick } from '../util/timers.js';
import { isClosed, isHeadResponse, isQueued, socketOf } from './internals.js';
import { isHttp2 } from './protocol.js';
import type { Request, Response } from './types.js';

/** Call before the handler runs. A close guard, which is added later, then hears of a close before `listener` does. */
export function onCompleted(req: Request, res: Response, listener: () => void): void {
  if (res.writableEnded || isClosed(res)) {
    nextTick(listener);
    return;
  }
  const complete = (): void => {
    for (const remove of removers.splice(0)) remove();
    listener();
  };
  // An aborted response may emit no `finish`, and that of an adapter or a mock may emit no `close`.
  const removers = [listenFirst(res, 'finish', complete), listenFirst(res, 'close', complete)];
  // In Node 20 and 22, a pipelined response emits neither if the client leaves while it is queued.
  const socket = socketOf(req);
  if (socket && isQueued(res)) removers.push(listenFirst(socket, 'close', complete));
  // On HTTP/2, HEAD emits neither until the handler calls `end`, and a body that is piped to it never gets that far.
  if (isHttp2(res) && isHeadResponse(req, res)) removers.push(listenFirst(res.stream, 'close', complete));
}
