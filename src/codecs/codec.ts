export const CODINGS = ['gzip', 'deflate', 'br', 'zstd'] as const;
export type Coding = (typeof CODINGS)[number];

/** Asked before costly work. Once it says no, the work is dropped and its promise rejects. */
export type IsWanted = () => boolean;

/** One coding at fixed settings. */
export interface Codec {
  readonly coding: Coding;
  /** Equal for codecs that give the same bytes. */
  readonly key: string;
  /** Bodies up to this size are cheap enough to compress on the main thread. */
  readonly inlineLimit: number;
  compressInline(body: Buffer): Buffer;
  /** Compresses a body of any size without blocking the event loop. */
  compress(body: Buffer, isWanted: IsWanted): Promise<Buffer>;
  openStream(): Encoder;
}

/** What follows a piece of input: more at once, a wait of unknown length, or nothing. */
export type Next = 'more' | 'pause' | 'end';

/** Calls never overlap. After each one, a decoder can reproduce all the input so far. */
export interface Encoder {
  encode(input: Buffer, next: Next): Promise<Buffer>;
  close(): void;
}

export function unwantedError(): Error {
  return new Error('The response closed before it was compressed');
}

/** Compresses a whole body piece by piece, so that it takes turns with others and can be dropped midway. */
export async function compressInSlices(
  encoder: Encoder,
  body: Buffer,
  sliceSize: number,
  isWanted: IsWanted,
): Promise<Buffer> {
  const parts: Buffer[] = [];
  try {
    for (let at = 0; at === 0 || at < body.length; at += sliceSize) {
      if (!isWanted()) throw unwantedError();
      const end = at + sliceSize;
      parts.push(await encoder.encode(body.subarray(at, end), end < body.length ? 'more' : 'end'));
    }
  } finally {
    encoder.close();
  }
  return Buffer.concat(parts);
}
