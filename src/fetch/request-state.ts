// The flags and notes of a Request. Hosts replace a Request freely, as Hono's bodyLimit() does, so a Request that
// is first seen while `next` runs is traced back to the one that `next` was called for.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { DeflateFilter } from '../deflate/filter.js';
import type { FlatNotes } from '../deflate/notes.js';
import { assertHost } from '../util/mounting.js';

export class RequestState {
  flags: Map<string, string> | undefined;
  notes: FlatNotes | undefined;
  /** Present while `next` runs, for a later `deflate()` to override. */
  filter: DeflateFilter | undefined;
  /** One list for a request and all those with another URL or method that are made while its `next` runs. */
  related: RequestState[] | undefined;

  constructor(readonly request: Request) {}

  flag(name: string): string | undefined {
    const own = this.flags?.get(name);
    if (own !== undefined || name !== 'no-gzip') return own;
    // A rewritten copy looks like a sub-request. The flag protects secrets, so it holds for both.
    return this.related?.find(({ flags }) => flags?.has(name))?.flags?.get(name);
  }
}

const states = new WeakMap<Request, RequestState>();
const running = new AsyncLocalStorage<RequestState>();

export function stateOf(request: Request): RequestState {
  let state = states.get(request);
  if (!state) {
    state = firstStateOf(request);
    states.set(request, state);
  }
  return state;
}

function firstStateOf(request: Request): RequestState {
  assertHost(request, 'fetch');
  const outer = running.getStore();
  if (!outer?.filter) return new RequestState(request);
  if (request.url === outer.request.url && request.method === outer.request.method) return outer;
  const state = new RequestState(request);
  outer.related ??= [outer];
  outer.related.push(state);
  state.related = outer.related;
  return state;
}

/** Runs `next` with `filter` in force for the request of `state` and for its copies. */
export async function runWithFilter<T>(
  state: RequestState,
  filter: DeflateFilter,
  next: () => T | Promise<T>,
): Promise<T> {
  state.filter = filter;
  try {
    return await running.run(state, next);
  } finally {
    state.filter = undefined;
  }
}
