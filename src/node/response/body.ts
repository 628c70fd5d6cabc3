import { join } from '../../util/bytes.js';
import { lengthMismatchError } from '../../util/errors.js';
import { snapshot } from '../../util/pool.js';

/** Joining the writes of one tick copies them. Past this size they are streamed instead. */
const LARGEST_JOIN = 32 * 1024 * 1024;
/** One client can pipeline hundreds of requests, so the responses that wait for their turn get less. */
const LARGEST_QUEUED_JOIN = 128 * 1024;

/** What the handler has given, and the chunks of it that have not gone on. */
export class Body {
  length = 0;
  hasWrites = false;
  private chunks: Buffer[] = [];
  /** Nobody else can change the chunks. */
  private isOurs = true;

  /** `declared` is its Content-Length. */
  constructor(readonly declared?: number) {}

  /** With its Content-Length gone, a body that ends early would look complete to the client. */
  get shortfall(): Error | undefined {
    const { length, declared = 0 } = this;
    return length < declared ? lengthMismatchError(length, declared) : undefined;
  }

  /** Throws as Node does under `strictContentLength`. */
  checkStrictly(added: number, isLast: boolean): void {
    const { declared } = this;
    const total = this.length + added;
    if (declared !== undefined && (isLast ? total !== declared : total > declared)) {
      throw lengthMismatchError(total, declared);
    }
  }

  keep(bytes: Buffer, isOurs: boolean): void {
    if (bytes.length === 0) return;
    this.chunks.push(bytes);
    this.isOurs &&= isOurs;
  }

  isJoinable(isQueued: boolean): boolean {
    return this.chunks.length === 1 || this.length <= (isQueued ? LARGEST_QUEUED_JOIN : LARGEST_JOIN);
  }

  joined(): Buffer {
    this.isOurs ||= this.chunks.length !== 1;
    const whole = join(this.chunks);
    this.chunks = [whole];
    return whole;
  }

  /** The whole body, safe from a handler that reuses its buffer. */
  snapshot(): Buffer {
    const whole = this.joined();
    const kept = this.isOurs ? whole : snapshot(whole);
    this.chunks = [kept];
    return kept;
  }

  take(): Buffer[] {
    return this.chunks.splice(0);
  }
}
