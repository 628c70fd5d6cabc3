// Importing this empties the shared cache before each test, so that none skips the encoder by finding the bodies of
// another. It is for files that test the entries with their default options; the others use deflate.mjs.
import { beforeEach } from 'node:test';
import { BodyCache } from '../../dist/deflate/cache.js';
import { CACHE_DEFAULTS } from '../../dist/deflate/options.js';
import { Settings } from '../../dist/deflate/settings.js';

beforeEach(() => {
  Object.assign(new Settings({}).cache, new BodyCache(CACHE_DEFAULTS.maxBytes, CACHE_DEFAULTS.recompress));
});
