import type { Sink } from '../body/filter.js';
import { CODINGS, type Coding } from '../codecs/codec.js';
import { DamageError, type Decoder, type Output, StreamDecoder } from '../codecs/decoder.js';
import { PaddedGzipDecoder } from '../codecs/gzip-members.js';
import { hasZstd } from '../codecs/zstd.js';
import type { Signal } from '../util/signal.js';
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

type OpenDecoder = (coding: Coding, output: Output, signal: Signal) => Decoder;

/** Anything after the end of the data is damage. */
export const strictly: OpenDecoder = (coding, output, signal) =>
  new StreamDecoder(coding, output, signal, { ignoresPadding: false });

/** Some servers pad a body, and clients ignore that in every coding but zstd. */
export const asClientsDo: OpenDecoder = (coding, output, signal) =>
  coding === 'gzip'
    ? new PaddedGzipDecoder(output, signal)
    : new StreamDecoder(coding, output, signal, { ignoresPadding: true });

/** Undoes `codings`, given in the order they were applied, within the limits. Fails with an `InflateError`. */
export class Inflater {
  /** From the wire inwards. */
  private readonly decoders: Decoder[] = [];

  constructor(
    codings: readonly Coding[],
    open: OpenDecoder,
    limits: Limits,
    sink: Sink,
    signal: Signal,
    private readonly counts: Counts = { input: 0, output: 0 },
  ) {
    const deliver: Sink = (bytes) => {
      counts.output += bytes.length;
      return sink(bytes);
    };
    for (const coding of codings) {
      const [inner] = this.decoders;
      // Every layer is metered: an outer one can expand to gigabytes that the inner one turns into nothing.
      const meter = new Meter(limits, () => this.decoders[0]?.consumed ?? 0);
      const output: Output = {
        write(bytes) {
          meter.count(bytes.length);
          return inner ? inner.write(bytes) : deliver(bytes);
        },
        countFrame: () => meter.countFrame(),
      };
      this.decoders.unshift(open(coding, output, signal));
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
}

function refuse(error: unknown): never {
  if (!(error instanceof DamageError)) throw error;
  if (error.isTruncated) throw inflateError('MOD_DEFLATE_TRUNCATED', `The ${error.coding} body is truncated`);
  throw inflateError('MOD_DEFLATE_CORRUPT', `The ${error.coding} body is corrupt: ${error.message}`);
}
