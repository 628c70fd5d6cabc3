// Finds where zstd frames end, by following their headers (RFC 8878, section 3.1). The decoder of Node 22 and 24 drops
// what follows the first frame of a chunk (nodejs/node#64741), and accepts a truncated frame (nodejs/node#64592). Node
// 26.10 does neither.

const MAGIC = 0xfd2fb528;
export const SKIPPABLE_MAGIC = 0x184d2a50;
const RLE_BLOCK = 1;

/**
 * Yields the size of each field of one frame. For a field of up to four bytes, the caller passes its value to `next`.
 */
function* frameFields(): Generator<number, void, number> {
  const magic = yield 4;
  if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) {
    yield yield 4;
    return;
  }
  if (magic !== MAGIC) throw new Error('bytes that are not a zstd frame');
  const descriptor = yield 1;
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const dictionaryId = (1 << (descriptor & 3)) >> 1;
  const contentSize = descriptor >> 6 === 0 ? Number(isSingleSegment) : 1 << (descriptor >> 6);
  yield Number(!isSingleSegment) + dictionaryId + contentSize;
  for (let isLast = false; !isLast; ) {
    const block = yield 3;
    isLast = (block & 1) === 1;
    yield ((block >> 1) & 3) === RLE_BLOCK ? 1 : block >> 3;
  }
  const hasChecksum = (descriptor & 4) !== 0;
  if (hasChecksum) yield 4;
}

export class ZstdFrames {
  private fields: Generator<number, void, number> | undefined;
  private size = 0;
  private seen = 0;
  private value = 0;

  get isInsideFrame(): boolean {
    return this.fields !== undefined;
  }

  /** Cuts `chunk` at the end of every frame. */
  *split(chunk: Buffer): Generator<Buffer> {
    let start = 0;
    for (let at = 0; at < chunk.length; ) {
      this.fields ??= frameFields();
      const taken = Math.min(this.size - this.seen, chunk.length - at);
      if (taken > 0 && this.size <= 4) this.value += chunk.readUIntLE(at, taken) * 256 ** this.seen;
      this.seen += taken;
      at += taken;
      while (this.fields && this.seen === this.size) this.nextField(this.fields);
      if (this.fields && at < chunk.length) continue;
      yield chunk.subarray(start, at);
      start = at;
    }
  }

  private nextField(fields: Generator<number, void, number>): void {
    const next = fields.next(this.value);
    if (next.done) this.fields = undefined;
    this.size = next.value ?? 0;
    this.seen = 0;
    this.value = 0;
  }
}

/**
 * If a frame ends exactly at the end of the output buffer, Node 22 to 26 add an empty second frame (the retry on
 * `availOutAfter === 0` in lib/zlib.js, described in denoland/deno#36689). This removes it.
 */
export function firstFrame(output: Buffer): Buffer {
  const [frame = output] = new ZstdFrames().split(output);
  return frame;
}
