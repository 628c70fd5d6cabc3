// The limits that protect against compression bombs.
import { byteSize, type Checks, checkOptions, integer, invalid } from '../util/validate.js';
import { inflateError, tooLargeError } from './errors.js';

export interface InflateOptions {
  /**
   * The most bytes of output. The bytes received may be an eighth and 1 KB more.
   * @default '100mb' for requests, none for responses
   * @example inflateRequest({ limit: '10mb' })
   */
  limit?: number | string | undefined;
  /**
   * The highest ratio of output to input. It is judged once per MiB of output.
   * @default 200
   * @example inflateRequest({ ratioLimit: 1000 })
   */
  ratioLimit?: number | undefined;
  /**
   * How many times in a row the ratio may be found too high.
   * @default 3
   * @example inflateRequest({ ratioBurst: 10 })
   */
  ratioBurst?: number | undefined;
}

export type Limits = Record<keyof InflateOptions, number>;

export const DEFAULT_LIMITS: Limits = { limit: 100 * 1024 * 1024, ratioLimit: 200, ratioBurst: 3 };

const RATIO_INTERVAL = 1024 * 1024;
/**
 * Each frame takes a trip to a thread, however little it holds, so it counts as this much output. At the default ratio,
 * that allows one frame for every 16 bytes received.
 */
const FRAME_WEIGHT = 3200;
/** Even the shortest body may have this many frames. */
const FREE_FRAMES = 32;

export const LIMIT_CHECKS: Checks<Limits> = {
  limit: byteSize,
  ratioLimit(value, name) {
    if (typeof value === 'number' && value >= 1) return value;
    throw invalid(name, value, 'a number of 1 or more');
  },
  ratioBurst: integer(0),
};

/** Checks the options that are named, and returns only those. */
export function checkLimits(options: unknown): Partial<Limits> {
  return checkOptions(options, LIMIT_CHECKS);
}

/** Throws if more bytes have been received than any body within the limit needs. One that cannot shrink grows a little. */
export function checkReceived(input: number, { limit }: Limits): void {
  if (input <= limit + limit / 8 + 1024) return;
  throw inflateError('MOD_DEFLATE_TOO_LARGE', `The encoded body is larger than the limit of ${limit} bytes`);
}

/** Checks the output of one decoder against the limits. */
export class LimitChecker {
  private output = 0;
  private frames = 0;
  private nextCheck = RATIO_INTERVAL;
  private excesses = 0;

  /** `input` returns the number of received bytes that have produced the output so far. */
  constructor(
    private readonly limits: Limits,
    private readonly input: () => number,
  ) {}

  /** Throws if `added` more bytes are too many. */
  count(added: number): void {
    const { limit, ratioLimit, ratioBurst } = this.limits;
    this.output += added;
    if (this.output > limit) throw tooLargeError(limit);
    for (; this.output >= this.nextCheck; this.nextCheck += RATIO_INTERVAL) {
      this.excesses = this.output > this.input() * ratioLimit ? this.excesses + 1 : 0;
      if (this.excesses > ratioBurst) {
        throw inflateError(
          'MOD_DEFLATE_RATIO',
          `The body inflates past the ratio limit of ${ratioLimit} to 1 (the option ratioLimit)`,
        );
      }
    }
  }

  countFrame(): void {
    const bytesPerFrame = FRAME_WEIGHT / this.limits.ratioLimit;
    this.frames += 1;
    if ((this.frames - FREE_FRAMES) * bytesPerFrame <= this.input()) return;
    throw inflateError(
      'MOD_DEFLATE_RATIO',
      `The body has more than one frame for every ${Math.ceil(bytesPerFrame)} bytes (the option ratioLimit)`,
    );
  }
}
