import { CODINGS, type Coding } from '../codecs/codec.js';
import { DamageError, Decoder } from '../codecs/decoder.js';
import { hasZstd } from '../codecs/zstd.js';
import type { BodyStream, Sink } from '../http/filter.js';
import { inflateError } from './errors.js';
import { type Limits, Meter } from './limits.js';

export const DECODABLE = CODINGS.filter((coding) => coding !== 'zstd' || hasZstd);

/** Each coding multiplies the expansion, and holds a window of its own. */
export const MOST_CODINGS = 2;

/** Nothing if a name is unknown, or there are too many. */
export function decodableCodings(names: readonly string[]): Coding[] | undefined {
  const known = names.flatMap(
    (name) => DECODABLE.find((each) => each === name.replace(/^x-gzip$/, 'gzip')) ?? [],
  );
  return known.length === names.length && known.length <= MOST_CODINGS ? known : undefined;
}

export interface Counts {
  /** Bytes received. */
  input: number;
  /** Plain bytes passed on. */
  output: number;
}

/** Undoes `codings`, given in the order they were applied, within the limits. Fails with an `InflateError`. */
export class Inflater implements BodyStream {
  /** From the wire inwards. */
  private readonly decoders: Decoder[] = [];

  constructor(
    codings: readonly Coding[],
    limits: Limits,
    sink: Sink,
    private readonly counts: Counts = { input: 0, output: 0 },
  ) {
    const deliver: Sink = (bytes) => {
      counts.output += bytes.length;
      return sink(bytes);
    };
    for (const coding of codings) {
      const [inner] = this.decoders;
      // Every layer is metered: an outer one can expand to gigabytes that the inner one turns into nothing.
      const meter = new Meter(limits);
      this.decoders.unshift(
        new Decoder(coding, (bytes) => {
          meter.count(bytes.length, this.decoders[0]?.consumed ?? 0);
          return inner ? inner.write(bytes) : deliver(bytes);
        }),
      );
    }
  }

  async write(chunk: Buffer): Promise<void> {
    this.counts.input += chunk.length;
    await this.decoders[0]?.write(chunk).catch(refuse);
  }

  async end(): Promise<void> {
    // An empty body is no damaged one, whatever its label.
    if (this.counts.input === 0) return;
    for (const decoder of this.decoders) await decoder.end().catch(refuse);
  }

  close(): void {
    for (const decoder of this.decoders) decoder.close();
  }
}

function refuse(error: unknown): never {
  if (!(error instanceof DamageError)) throw error;
  if (error.isTruncated) throw inflateError('MOD_DEFLATE_TRUNCATED', `The ${error.coding} body is truncated`);
  throw inflateError('MOD_DEFLATE_CORRUPT', `The ${error.coding} body is corrupt: ${error.message}`);
}
