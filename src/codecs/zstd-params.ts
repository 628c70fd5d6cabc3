// The window and the tables of a zstd encoder. zstd fits them to a body whose size it knows. For a stream it fits them to
// the level alone, which takes 84 MB at level 19, so they are limited here.
import type { StreamHints } from './codec.js';

export type Params = Record<number, number>;

// These numbers are from zstd.h, where they are part of the stable interface.
const COMPRESSION_LEVEL = 100;
const WINDOW_LOG = 101;
const HASH_LOG = 102;
const CHAIN_LOG = 103;

/** HTTP allows a window of 8 MiB (RFC 9659). Levels up to 19 stay within it by themselves. */
export const MAX_WINDOW_LOG = 23;
/** A feed has this window, and no stream has less, since a stored block has to fit into it. */
const MIN_WINDOW_LOG = 15;
/** The smallest window that any level has by default. */
const MIN_DEFAULT_WINDOW_LOG = 19;

/** As powers of two. The window is in bytes, and the tables are in entries of four bytes. */
type Sizes = readonly [window: number, chain: number, hash: number];

/** A stream keeps its context while it waits. At level 3, these cut it from 815 to 143 KB, and pages grow by 1%. */
const UP_TO_LEVEL_3: Sizes = [17, 13, 14];
/** zstd's own sizes for levels 4 to 18 (clevels.h in zstd 1.5). Whoever sets such a level wants fewer bytes. */
// biome-ignore format: five levels to a line
const FROM_LEVEL_4: readonly Sizes[] = [
  [21, 18, 18], [21, 18, 19], [21, 18, 19], [21, 19, 20], [21, 19, 20],
  [22, 20, 21], [22, 21, 22], [22, 21, 22], [22, 22, 23], [22, 22, 22],
  [22, 22, 23], [22, 23, 23], [22, 22, 22], [23, 23, 22], [23, 23, 22],
];
/** Those of level 19. The higher levels have larger tables only for a window that HTTP does not allow. */
const FROM_LEVEL_19: Sizes = [MAX_WINDOW_LOG, 24, 22];
/** A feed's window has to reach its dictionary, and these tables cover most of a small one. */
const FEED_WITH_DICTIONARY: Sizes = [MIN_DEFAULT_WINDOW_LOG, 16, 16];

export function paramsForBody(level: number, dictionary: Buffer | undefined): Params {
  const params: Params = { [COMPRESSION_LEVEL]: level };
  if (level > 19) params[WINDOW_LOG] = MAX_WINDOW_LOG;
  // Up to these sizes, the default tables of a level reach all of the dictionary.
  if (!dictionary || dictionary.length <= (level <= 2 ? 32 : 256) * 1024) return params;
  // A body can refer to the dictionary only within one window. RFC 9842 allows a window of 8 MiB, or of 1.25 times the
  // dictionary up to 128 MiB.
  const allowed = Math.min(27, Math.max(MAX_WINDOW_LOG, Math.floor(Math.log2(dictionary.length * 1.25))));
  const bits = bitsFor(dictionary.length);
  params[WINDOW_LOG] = Math.min(allowed, Math.max(MIN_DEFAULT_WINDOW_LOG, bits + 1));
  // Up to level 12, matches are found by a hash table alone, which forgets the start of a dictionary that outgrows it.
  // From level 5 on, every position takes a slot.
  if (level <= 12) params[HASH_LOG] = Math.min(24, Math.max(16, level <= 4 ? bits - 1 : bits));
  return params;
}

export function paramsForStream(level: number, dictionary: Buffer | undefined, hints: StreamHints): Params {
  if (dictionary) {
    // zstd fits the tables to the dictionary, so a large one costs memory even in a feed.
    const isSmallFeed = hints.isFeed && dictionary.length <= 256 * 1024;
    return isSmallFeed ? paramsOf(level, FEED_WITH_DICTIONARY) : paramsForBody(level, dictionary);
  }
  const [usual, chain, hash] = level <= 3 ? UP_TO_LEVEL_3 : (FROM_LEVEL_4[level - 4] ?? FROM_LEVEL_19);
  const needed = hints.isFeed ? 0 : bitsFor(hints.length ?? Infinity);
  const window = Math.min(usual, Math.max(MIN_WINDOW_LOG, needed));
  // zstd limits the tables in the same way when it knows the size.
  return paramsOf(level, [window, Math.min(chain, window + 1), Math.min(hash, window + 1)]);
}

function paramsOf(level: number, [window, chain, hash]: Sizes): Params {
  return { [COMPRESSION_LEVEL]: level, [WINDOW_LOG]: window, [CHAIN_LOG]: chain, [HASH_LOG]: hash };
}

function bitsFor(length: number): number {
  return Math.ceil(Math.log2(length));
}
