/**
 * Says that no more work is wanted for one body. An AbortSignal would do, but costs more than compressing a small
 * response.
 */
export class Signal {
  aborted = false;
  private listeners: (() => void)[] | undefined;

  onAbort(listener: () => void): void {
    if (this.aborted) listener();
    else if (this.listeners) this.listeners.push(listener);
    else this.listeners = [listener];
  }

  abort(): void {
    const { listeners } = this;
    this.aborted = true;
    this.listeners = undefined;
    if (listeners) for (const listener of listeners) listener();
  }
}

/** What dropped work rejects with. Nobody is left to read it, so all share one. */
export const ABORTED = new Error('The message closed before its body was done');
