// A file server sends `app.js.br` to a client that accepts brotli, and a body that is already compressed cannot use a
// dictionary. So handlers are not shown the codings of a client that holds one.
import type { Exchange } from '../http/exchange.js';

const SHOWN = 'dcz, identity';

/** Returns a function that puts the header back, unless later middleware has changed it. */
export function hideOtherCodings(exchange: Exchange): () => void {
  const sent = exchange.requestHeader('accept-encoding');
  exchange.setRequestHeader('accept-encoding', SHOWN);
  return () => {
    if (exchange.requestHeader('accept-encoding') === SHOWN)
      exchange.setRequestHeader('accept-encoding', sent);
  };
}
