import type { Hash } from 'node:crypto';

export function createSha256(): Hash {
  // Loaded on first use: only padding and dictionaries need it, and it is slow to load.
  const crypto: typeof import('node:crypto') = require('node:crypto');
  return crypto.createHash('sha256');
}
