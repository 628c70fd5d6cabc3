export type { IgnoredDirective } from './apache/ignored.js';
export {
  type ApacheMiddleware,
  type ApacheOptions,
  fromApacheConfig,
  fromApacheFile,
} from './apache/middleware.js';
