export type { IgnoredDirective } from './apache/ignored.js';
export { type ApacheMiddleware, type ApacheOptions, fromApacheConfig } from './apache/middleware.js';
