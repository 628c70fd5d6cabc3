// The one way by which the output of a stream reaches its host. An encoder, a decoder or the cache may hand over
// megabytes at once, and the gate passes them on only while the host has room.
import type { Signal } from '../util/signal.js';
import type { Sink } from './filter.js';

/** The host gets this much before we wait for it. Waiting after each fragment would take a system call for each. */
const BURST_SIZE = 64 * 1024;

export class OutputGate {
  /** Never copied, so the readers of a cached output share it. */
  private readonly queue: Buffer[] = [];
  private onEmpty: (() => void) | undefined;
  /** Pending while the host is full. It resolves once all output has gone, and the host has room again. */
  drained: Promise<void> | undefined;

  /** `onError` gets what the host throws after a wait, when the producer may no longer be listening. */
  constructor(
    private readonly host: Sink,
    private readonly signal: Signal,
    private readonly onError: (error: unknown) => void,
    private readonly fragmentSize = BURST_SIZE,
  ) {
    signal.onAbort(() => this.queue.splice(0));
  }

  /** For the producer. */
  readonly sink: Sink = (bytes) => {
    if (bytes.length > 0 && !this.signal.aborted) this.queue.push(bytes);
    if (this.drained) return this.drained;
    const room = this.sendUntilFull();
    this.drained = room && this.sendRest(room).catch(this.onError);
    return this.drained;
  };

  /** Calls `callback` as soon as the host has all output. It need not have room for more. */
  end(callback: () => void): void {
    this.onEmpty = callback;
    if (this.queue.length === 0) callback();
  }

  /** For a connection that is about to close: sends all output at once, as bare Node would have. */
  flush(): void {
    for (const bytes of this.queue.splice(0)) this.host(bytes);
  }

  private async sendRest(firstRoom: Promise<void>): Promise<void> {
    for (let room: Promise<void> | undefined = firstRoom; room; ) {
      await room;
      if (this.queue.length === 0) break;
      room = this.sendUntilFull();
      if (this.queue.length === 0 && !this.signal.aborted) this.onEmpty?.();
    }
    this.drained = undefined;
  }

  /** Returns the host's promise if the host is full. */
  private sendUntilFull(): Promise<void> | undefined {
    const { queue } = this;
    const size = Math.min(this.fragmentSize, BURST_SIZE);
    let room: Promise<void> | undefined;
    for (let sent = 0, bytes = queue[0]; bytes && (!room || sent < BURST_SIZE); bytes = queue[0]) {
      if (bytes.length > size) queue[0] = bytes.subarray(size);
      else queue.shift();
      sent += Math.min(bytes.length, size);
      room = this.host(bytes.length > size ? bytes.subarray(0, size) : bytes) ?? room;
    }
    return room;
  }
}
