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
