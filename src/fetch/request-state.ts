// The flags and notes of a Request. Middleware may replace a Request, as Hono's bodyLimit() does, so one that is first
// seen while `next` runs is linked to the request that `next` was called for.
//
// That link can be wrong. If request A frees a pooled connection and so runs the callback of request B, then B is first
// seen in the async context of A. So linked requests keep separate state, and unless they have the same URL, method and
// Accept-Encoding, only `no-gzip` passes between them. That flag protects secrets, so it does not rely on the link
// alone: it also holds for every request in flight that its Request could be a copy of.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { DeflateFilter } from '../deflate/filter.js';
import type { DeflateNotes } from '../deflate/notes.js';
import type { Settings } from '../deflate/settings.js';
import { assertHost } from '../util/mounting.js';
import { optOuts, readFlag, shareFlags } from './flags.js';
import { RequestsInFlight } from './in-flight.js';

export class RequestState {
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
  /** A Request that may be a copy of this one has got `no-gzip`. */
  hasPlainCopy = false;

  constructor(readonly request: Request) {}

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
    let value = name === 'no-gzip' && this.hasPlainCopy ? '1' : readFlag(this.request, name);
    for (const inner of this.inner ?? []) {
      if (name === 'no-gzip' || inner.isCopy) value ??= inner.ownOrInnerFlag(name);
    }
    return value;
  }
}

const states = new WeakMap<Request, RequestState>();
const running = new AsyncLocalStorage<RequestState>();
const inFlight = new RequestsInFlight<RequestState>();

optOuts.subscribe((request) => {
  const state = stateOf(Object(request));
  // An application may set the flag just before it calls `deflate()`, which shows that the request is no copy.
  void Promise.resolve().then(() => {
    if (readFlag(state.request, 'no-gzip') === undefined) return;
    for (const original of possibleOriginals(state)) original.hasPlainCopy = true;
  });
});

/**
 * A Request that has passed no `deflate()` may have been rewritten. If it has the method and URL of none, it may be a copy
 * of any. If it has those of one, it may still be a copy of another with the same credentials.
 */
function possibleOriginals({ request, settings }: RequestState): RequestState[] {
  const others = inFlight.except(settings);
  const alike = others.filter((each) => hasSameTarget(each.request, request));
  if (settings) return alike;
  if (alike.length === 0) return others;
  return [...alike, ...others.filter((each) => hasSameCredentials(each.request, request))];
}

export function stateOf(request: Request): RequestState {
  const known = states.get(request);
  if (known) return known;
  assertHost(request, 'fetch');
  const state = new RequestState(request);
  states.set(request, state);
  const outer = running.getStore();
  if (outer?.filter) {
    state.outer = outer;
    state.isCopy = looksAlike(request, outer.request);
    outer.inner ??= [];
    outer.inner.push(state);
  }
  return state;
}

/** For a copy that we make ourselves, and so need not trace. */
export function shareState(original: Request, copy: Request): void {
  states.set(copy, stateOf(original));
  shareFlags(original, copy);
}

function looksAlike(a: Request, b: Request): boolean {
  const accepted = ({ headers }: Request): string | null => headers.get('accept-encoding');
  return hasSameTarget(a, b) && accepted(a) === accepted(b);
}

function hasSameTarget(a: Request, b: Request): boolean {
  return a.url === b.url && a.method === b.method;
}

function hasSameCredentials({ headers: a }: Request, { headers: b }: Request): boolean {
  return ['cookie', 'authorization'].some((name) => a.has(name) && a.get(name) === b.get(name));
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
  const removeFromInFlight = inFlight.add(state, settings);
  try {
    return await running.run(state, next);
  } finally {
    removeFromInFlight();
    state.filter = undefined;
    // If each request starts in the async context of the one before, these links would keep all of them in memory.
    for (const inner of state.inner ?? []) inner.outer = undefined;
  }
}
