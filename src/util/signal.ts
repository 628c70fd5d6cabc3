/**
 * Tells all work on one body to stop. It is a minimal AbortSignal: the real one costs more than compressing a small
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

  removeListener(listener: () => void): void {
    const at = this.listeners?.lastIndexOf(listener) ?? -1;
    if (at >= 0) this.listeners?.splice(at, 1);
  }

  abort(): void {
    const { listeners } = this;
    this.aborted = true;
    this.listeners = undefined;
    if (listeners) for (const listener of listeners) listener();
  }
}

/** For work that no client waits for. It runs one job at a time, and does not keep the process alive between them. */
export class BackgroundSignal extends Signal {}

/** The error with which aborted work rejects. Nothing reads it, so one instance is enough. */
export const ABORTED = new Error('The message closed before its body was done');
