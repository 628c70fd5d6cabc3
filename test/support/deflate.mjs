import sharingCache from 'mod-deflate';

/** `deflate()` with a cache of its own, so that no test skips the encoder by finding the entries of another. */
export const deflate = (options) => sharingCache({ cache: {}, ...options });
