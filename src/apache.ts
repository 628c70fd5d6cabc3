export type { IgnoredDirective } from './apache/compile/ignored.js';
export {
  type ApacheMiddleware,
  type ApacheOptions,
  fromApacheConfig,
  fromApacheFile,
} from './apache/middleware.js';
