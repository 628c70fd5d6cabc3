// Length padding against BREACH. The length comes from a hash of the content, since an attacker could average a random
// one out.
import { createHash, type Hash } from 'node:crypto';
import { onMainThread } from '../scheduling/main-thread.js';
import { join, slicesOf } from '../util/bytes.js';
import type { Codec } from './codec.js';
import { SKIPPABLE_MAGIC } from './zstd-frames.js';

/** How a coding carries bytes that its decoders skip. */
export interface Padding {
  /** The padding goes into the first batch of a stream, so only that batch can choose its length. */
  readonly isInHeader: boolean;
  add(output: Buffer, length: number): Buffer;
}

export const GZIP_PADDING: Padding = { isInHeader: true, add: withHeaderField };
export const ZSTD_PADDING: Padding = { isInHeader: false, add: withSkippableFrame };

const GZIP_HEADER_LENGTH = 10;
const GZIP_FLAGS = 3;
const FEXTRA = 0x04;
const FCOMMENT = 0x10;
/** Go's decoder refuses comments past 512 bytes. */
const MAX_COMMENT_LENGTH = 256;
const HASHED_AT_ONCE = 256 * 1024;

/** Wraps a codec so that it adds 1 to `most` bytes to each body. */
export function padded(codec: Codec, padding: Padding, most: number): Codec {
  const pad = (output: Buffer, content: Hash): Buffer => {
    const length = 1 + (content.digest().readUInt32LE() % most);
    return padding.add(output, length);
  };

  return {
    key: `${codec.key} padded ${most}`,
    level: codec.level,
    inlineLimit: codec.inlineLimit,
    compressInline: (body) => pad(codec.compressInline(body), createHash('sha256').update(body)),
    async compress(body, signal) {
      const content = createHash('sha256');
      for (const slice of slicesOf(body, HASHED_AT_ONCE))
        await onMainThread(() => content.update(slice), signal);
      return pad(await codec.compress(body, signal), content);
    },
    openStream(signal, hints) {
      const encoder = codec.openStream(signal, hints);
      let content: Hash | undefined = createHash('sha256');
      return {
        encode: (input, after) => encoder.encode(input, after),
        store: (input, isLast) => encoder.store(input, isLast),
        frame(input, blocks, isLast) {
          const hash = content?.update(input);
          const parts = encoder.frame(input, blocks, isLast);
          if (!hash || (!padding.isInHeader && !isLast)) return parts;
          content = undefined;
          return [pad(join(parts), hash)];
        },
      };
    },
  };
}

function withHeaderField(gzip: Buffer, length: number): Buffer {
  const field = Buffer.alloc(length, 'p');
  const isComment = length <= MAX_COMMENT_LENGTH;
  if (isComment) field[length - 1] = 0;
  else {
    // The length of the extra field, then one subfield: its id "pp" and its own length.
    field.writeUInt16LE(length - 2, 0);
    field.writeUInt16LE(length - 6, 4);
  }
  const output = Buffer.concat([
    gzip.subarray(0, GZIP_HEADER_LENGTH),
    field,
    gzip.subarray(GZIP_HEADER_LENGTH),
  ]);
  output[GZIP_FLAGS] = isComment ? FCOMMENT : FEXTRA;
  return output;
}

/** The frame goes last, because some decoders stop after the first one. */
function withSkippableFrame(zstd: Buffer, length: number): Buffer {
  const frame = Buffer.alloc(8 + length);
  frame.writeUInt32LE(SKIPPABLE_MAGIC, 0);
  frame.writeUInt32LE(length, 4);
  return Buffer.concat([zstd, frame]);
}
