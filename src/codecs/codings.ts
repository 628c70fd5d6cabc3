// The one table of content codings. To add one, add its name to `Coding`, and the compiler asks for the rest.
import type { Transform } from 'node:stream';
import zlib, { type Zlib } from 'node:zlib';
import { brotliCodec, brotliWindowSize } from './brotli.js';
import type { Codec, CodecOptions } from './codec.js';
import { fflateCodec } from './fflate.js';
import type { DeflateCoding } from './framing.js';
import { GZIP_PADDING, type Padding, ZSTD_PADDING } from './padding.js';
import { ZlibCodec } from './zlib.js';
import { createZstdDecoder, hasZstd, zstdCodec } from './zstd.js';
import { ZstdFrames } from './zstd-frames.js';

export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

/** Cuts coded input at the end of each frame. It throws for bytes that are not a frame. */
export interface FrameSplitter {
  readonly isInsideFrame: boolean;
  split(chunk: Buffer): Iterable<Buffer>;
}

export interface CodingDefinition {
  /** False if this runtime lacks the coding. */
  readonly isAvailable: boolean;
  /** False if the adapters for Lambda would take the body for text, and so damage it. */
  readonly worksOnLambda: boolean;
  /** The level that the options ask for. */
  levelOf(options: CodecOptions): number;
  /** The highest levels with `adaptive`, when the process is behind and when it stays behind. */
  readonly levelsUnderLoad: readonly [number, number];
  /** The level for `cache.recompress`. */
  readonly topLevel: number;
  createCodec(level: number, options: CodecOptions): Codec;
  /** Undefined if the format has no place for padding. */
  readonly padding: Padding | undefined;
  /** `firstByte` is that of the coded body. */
  createDecoder(options: { chunkSize: number }, firstByte: number): Transform & Zlib;
  /** For a decoder that must be given one frame at a time. */
  readonly createFrameSplitter: (() => FrameSplitter) | undefined;
  /** For a decoder that fills its whole window before it gives any output: the size of that window. */
  readonly filledWindowSize: ((firstByte: number) => number) | undefined;
}

const ZLIB_DEFAULT_LEVEL = 6;

/** What gzip and deflate have in common. */
const zlibBased = (coding: DeflateCoding): Omit<CodingDefinition, 'padding' | 'createDecoder'> => ({
  isAvailable: true,
  worksOnLambda: true,
  levelOf: ({ level }) => (level < 0 ? ZLIB_DEFAULT_LEVEL : level),
  levelsUnderLoad: [4, 1],
  topLevel: 9,
  createCodec: (level, options) =>
    options.engine === 'fflate'
      ? fflateCodec(coding, { ...options, level })
      : new ZlibCodec(coding, { ...options, level }),
  createFrameSplitter: undefined,
  filledWindowSize: undefined,
});

export const CODINGS: Readonly<Record<Coding, CodingDefinition>> = {
  gzip: {
    ...zlibBased('gzip'),
    padding: GZIP_PADDING,
    createDecoder: (options) => zlib.createGunzip(options),
  },
  deflate: {
    ...zlibBased('deflate'),
    padding: undefined,
    // Some senders leave out the zlib wrapper (RFC 9110, section 8.4.1.2). Its first byte has 8 in the low four
    // bits, which no encoder writes at the start of raw deflate.
    createDecoder: (options, firstByte) =>
      (firstByte & 0x0f) === 8 ? zlib.createInflate(options) : zlib.createInflateRaw(options),
  },
  br: {
    isAvailable: true,
    worksOnLambda: true,
    levelOf: ({ brotli }) => brotli.quality,
    levelsUnderLoad: [3, 1],
    topLevel: 11,
    createCodec: (quality, { brotliParams }) => brotliCodec(quality, brotliParams),
    padding: undefined,
    createDecoder: (options) => zlib.createBrotliDecompress(options),
    createFrameSplitter: undefined,
    filledWindowSize: brotliWindowSize,
  },
  zstd: {
    isAvailable: hasZstd,
    worksOnLambda: false,
    levelOf: ({ zstd }) => zstd.level,
    levelsUnderLoad: [3, 1],
    topLevel: 19,
    createCodec: (level) => zstdCodec(level),
    padding: ZSTD_PADDING,
    createDecoder: ({ chunkSize }) => createZstdDecoder(chunkSize),
    createFrameSplitter: () => new ZstdFrames(),
    filledWindowSize: undefined,
  },
};

export const CODING_NAMES: readonly Coding[] = Object.keys(CODINGS).filter(
  (name): name is Coding => name in CODINGS,
);

export const AVAILABLE_CODINGS: readonly Coding[] = CODING_NAMES.filter((name) => CODINGS[name].isAvailable);
