// Frameworks give every unknown file the type application/octet-stream. That may be a program, which compresses well, or
// an encrypted backup, which would only lose its length and its ranges. The first bytes tell them apart.
import zlib from 'node:zlib';
import { runInTurn } from '../scheduling/main-thread.js';

export const OCTET_STREAM = 'application/octet-stream';

/** Even text may not shrink in fewer bytes. */
const MIN_SAMPLE_BYTES = 1024;
/** This takes about 0.2 ms. */
const MAX_SAMPLE_BYTES = 8 * 1024;
const MIN_SAVING = 0.03;
/** The fastest level, with tables that fit a sample. */
const OPTIONS = { level: 1, windowBits: 14, memLevel: 7 };

/** `chunks` is the start of a body. Returns false if they are too little to judge. */
export function isIncompressible(chunks: readonly Buffer[]): boolean {
  const available = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  if (available < MIN_SAMPLE_BYTES) return false;
  const sample = Buffer.concat(chunks, Math.min(available, MAX_SAMPLE_BYTES));
  return runInTurn(() => zlib.deflateRawSync(sample, OPTIONS)).length > sample.length * (1 - MIN_SAVING);
}
