// The requests whose `next` is running. A handler need never answer, as a long poll does not once its client has left.
// So they are held weakly.
import type { Settings } from '../deflate/settings.js';
import { removeUnordered } from '../util/unordered.js';

const MIN_SWEEP_LENGTH = 64;

interface Entry<State extends object> {
  readonly state: WeakRef<State>;
  readonly settings: Settings;
  /** Its place in the list. */
  index: number;
}

export class RequestsInFlight<State extends object> {
  private readonly entries: Entry<State>[] = [];
  private sweepLength = MIN_SWEEP_LENGTH;

  /** `settings` are those of the `deflate()` that calls `next`. Returns a function that removes the request. */
  add(state: State, settings: Settings): () => void {
    const { entries } = this;
    if (entries.length >= this.sweepLength) this.sweep();
    const entry = { state: new WeakRef(state), settings, index: entries.length };
    entries.push(entry);
    return () => removeUnordered(entries, entry);
  }

  /** Leaves out those that have passed the `deflate()` with these settings. */
  except(settings: Settings | undefined): State[] {
    return this.entries
      .filter((each) => each.settings !== settings)
      .flatMap((each) => each.state.deref() ?? []);
  }

  /** The list doubles between sweeps, so that their cost for each request is constant. */
  private sweep(): void {
    const { entries } = this;
    for (const entry of entries.filter(({ state }) => !state.deref())) removeUnordered(entries, entry);
    this.sweepLength = Math.max(MIN_SWEEP_LENGTH, 2 * entries.length);
  }
}
