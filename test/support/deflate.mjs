// The entries with a cache of their own, so that no test skips the encoder by finding the bodies of another.
import sharingCache from 'mod-deflate';
import compression from 'mod-deflate/compression';

export const deflate = (options) => sharingCache({ cache: {}, ...options });

/** The drop-in has no option for the cache, but keeps that of an earlier mount. */
export function dropIn(options) {
  const [ownCache, compress] = [deflate(), compression(options)];
  return (req, res, next) => ownCache(req, res, () => compress(req, res, next));
}
