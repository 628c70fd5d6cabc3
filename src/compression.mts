import compression from './compression.js';

export type { CompressionFilter, CompressionOptions } from './compression.js';

export const filter: typeof compression.filter = compression.filter;
export default compression;
