import { createHook } from 'node:async_hooks';

/** Until the returned function is called, a new short timer never fires. The package ignores fake timers. */
export function stopTimers(t) {
  const hook = createHook({
    init(_id, type, _trigger, timer) {
      if (type === 'Timeout' && timer._idleTimeout <= 50) timer._onTimeout = () => {};
    },
  }).enable();
  const restore = () => hook.disable();
  t.after(restore);
  return restore;
}

/** No source looks slow for the rest of the test, however long a loaded machine takes over it. */
export function stopClocks(t) {
  stopTimers(t);
  const { now, eventLoopUtilization } = performance;
  // Not with `t.mock`, which would keep a record of every call.
  Object.assign(performance, { now: () => 1, eventLoopUtilization: () => ({ idle: 1 }) });
  t.after(() => Object.assign(performance, { now, eventLoopUtilization }));
}
