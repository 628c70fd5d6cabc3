import type { Response } from './types.js';

type Notes = Record<string, unknown>;

const MIRROR = Symbol('mod-deflate notes mirror');
type NotedResponse = Response & { locals?: Notes; [MIRROR]?: { state: object } };

/** Leaves a note on `res.locals`, which only Express creates by itself. */
export function leaveNote(res: NotedResponse, name: string, value: unknown): void {
  res.locals ??= {};
  res.locals[name] = value;
  const mirror = res[MIRROR];
  if (mirror) Reflect.set(mirror.state, name, value);
}

/** Repeats every note on `holder.state`, even if the application replaces that object. */
export function mirrorNotes(res: NotedResponse, holder: { state: object }): void {
  res[MIRROR] = holder;
}
