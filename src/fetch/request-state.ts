// The flags and notes of a Request. Middleware may replace a Request, as Hono's bodyLimit() does, so one that is first
// seen while `next` runs is linked to the request that `next` was called for.
//
// That link can be wrong. If request A frees a pooled connection and so runs the callback of request B, then B is first
// seen in the async context of A. So linked requests keep separate state, and unless they have the same URL, method and
// Accept-Encoding, only `no-gzip` passes between them.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { DeflateFilter } from '../deflate/filter.js';
import type { DeflateNotes } from '../deflate/notes.js';
import type { Settings } from '../deflate/settings.js';
import { assertHost } from '../util/mounting.js';

export class RequestState {
  flags: Map<string, string> | undefined;
  notes: DeflateNotes | undefined;
  /** Present while `next` runs, for a later `deflate()` to override. */
  filter: DeflateFilter | undefined;
  /** Those of the `deflate()` that made `filter`. */
  settings: Settings | undefined;
  /** The request in whose `next` this one was first seen. */
  outer: RequestState | undefined;
  /** The requests that were first seen in this one's `next`. */
  inner: RequestState[] | undefined;
  /** This looks like its outer request, and has no filter of its own. All of its flags count there. */
  isCopy = false;

  /**
   * The filter of the request that this one is a copy of, until that one has answered. A real copy never passes the
   * same `deflate()` as its original, so a request that does is another client's, and has no original.
   */
  filterOfOriginal(settings: Settings): DeflateFilter | undefined {
    return this.isCopy && this.outer?.settings !== settings ? this.outer?.filter : undefined;
  }

  flag(name: string): string | undefined {
    // A copy with a rewritten URL looks like a sub-request. `no-gzip` protects secrets, so it holds across both.
    const outer = name === 'no-gzip' && this.outer?.filter ? this.outer : undefined;
    return this.ownOrInnerFlag(name) ?? outer?.flag(name);
  }

  private ownOrInnerFlag(name: string): string | undefined {
    let value = this.flags?.get(name);
    for (const inner of this.inner ?? []) {
      if (name === 'no-gzip' || inner.isCopy) value ??= inner.ownOrInnerFlag(name);
    }
    return value;
  }
}

const states = new WeakMap<Request, RequestState>();
const running = new AsyncLocalStorage<{ request: Request; state: RequestState }>();

export function stateOf(request: Request): RequestState {
  const known = states.get(request);
  if (known) return known;
  assertHost(request, 'fetch');
  const state = new RequestState();
  states.set(request, state);
  const outer = running.getStore();
  if (outer?.state.filter) {
    state.outer = outer.state;
    state.isCopy = looksAlike(request, outer.request);
    outer.state.inner ??= [];
    outer.state.inner.push(state);
  }
  return state;
}

function looksAlike(a: Request, b: Request): boolean {
  const accepted = ({ headers }: Request): string | null => headers.get('accept-encoding');
  return a.url === b.url && a.method === b.method && accepted(a) === accepted(b);
}

/** Runs `next` with `filter` in force for `request`. */
export async function runWithFilter<T>(
  request: Request,
  filter: DeflateFilter,
  settings: Settings,
  next: () => T | Promise<T>,
): Promise<T> {
  const state = stateOf(request);
  state.isCopy = false;
  state.filter = filter;
  state.settings = settings;
  try {
    return await running.run({ request, state }, next);
  } finally {
    state.filter = undefined;
    // If each request starts in the async context of the one before, these links would keep all of them in memory.
    for (const inner of state.inner ?? []) inner.outer = undefined;
  }
}
