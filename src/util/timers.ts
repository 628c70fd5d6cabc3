// Timers that an application's tests cannot fake. Fake timers do not stop Node's own streams, so they must not
// stop ours, and one lost callback would stall the scheduler for the whole process.
import { setTimeout as promisedTimeout, scheduler } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';

interface RealScheduler {
  wait(ms: number, options: { ref: boolean }): Promise<void>;
  yield(): Promise<void>;
}

// `mock.timers` of node:test and Jest replace the globals and the exports of node:timers, perhaps before this
// module loads. They leave the scheduler's prototype alone. Bun and Deno 2.5 have the methods on the object itself.
const prototype: Partial<RealScheduler> = Object.getPrototypeOf(scheduler);
const wait = (prototype.wait ?? scheduler.wait).bind(scheduler);
const nextTurn = (prototype.yield ?? scheduler.yield).bind(scheduler);

// The scheduler of Node 20.17 and 22.3 never reads `ref`. There, a timer that must not keep the process alive comes from
// the function that can be faked, which is bearable because no body waits for such a timer.
const fakeableWait = promisedTimeout;
let schedulerReadsRef = false;
void wait(0, {
  get ref() {
    schedulerReadsRef = true;
    return false;
  },
});

export class Timer {
  private callback: (() => void) | undefined;

  constructor(due: Promise<void>, callback: () => void) {
    this.callback = callback;
    void due.then(() => this.callback?.());
  }

  cancel(): void {
    this.callback = undefined;
  }
}

/** With `ref` false, the timer does not keep the process alive. */
export function setTimeout(callback: () => void, ms: number, ref = true): Timer {
  const due = ref || schedulerReadsRef ? wait(ms, { ref }) : fakeableWait(ms, undefined, { ref });
  return new Timer(due, callback);
}

export function setImmediate(callback: () => void): Timer {
  return new Timer(nextTurn(), callback);
}

// Jest 30 gives modules a copy of `process` (`createProcessObject` in jest-util), and may have faked its nextTick.
export const { nextTick }: NodeJS.Process = runInThisContext('process');
