// Gives output to a ReadableStream whose high-water mark is zero, so that its reader sets the pace.

export class StreamSink {
  /** Pending until the reader has taken all chunks and asks for more. */
  demand: Promise<void> | undefined;
  private onDemand: (() => void) | undefined;

  write(controller: ReadableStreamDefaultController<Uint8Array>, bytes: Buffer): Promise<void> | undefined {
    // The promise is made first, because `enqueue` calls `pull` at once if another read is waiting.
    this.demand ??= new Promise((resolve) => {
      this.onDemand = resolve;
    });
    // Copied, because a reader may change or detach a chunk, and these bytes may belong to the cache or to zlib.
    controller.enqueue(new Uint8Array(bytes));
    return this.demand;
  }

  onPull(): void {
    this.demand = undefined;
    this.onDemand?.();
  }
}
