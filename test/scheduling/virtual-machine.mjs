// A clock, event loops and a thread pool that exist only as numbers. The built code of src/scheduling runs on them
// unchanged: each worker loads its own copy, with these in place of Node's.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

const DIST = new URL('../../dist/', import.meta.url);
/** The turns of a loop that only runs immediates would otherwise take no time. It counts as idle time. */
const MIN_TURN_MS = 0.25;

export class Machine {
  workers = [];
  /** The jobs of the pool that some worker has yet to hear of. */
  jobs = new Set();
  #freeAt;

  /** `slowdown` stretches all work. In a pause, which is `[start, end]`, nothing advances but the clock. */
  constructor({ poolSize, cores, slowdown, pauses }, edit) {
    Object.assign(this, { poolSize, cores, slowdown, pauses });
    this.#freeAt = Array(poolSize).fill(0);
    this.compile = compilerFor(edit);
  }

  /** The time at which `ms` of work is done, if it begins at `start`. */
  after(start, ms) {
    let end = start + ms * this.slowdown;
    for (const [from, to] of this.pauses) if (from <= end && to > start) end += to - Math.max(from, start);
    return end;
  }

  /** As in libuv, jobs start in the order of their arrival, and none can be taken back. */
  submit(job, ms) {
    const thread = this.#freeAt.indexOf(Math.min(...this.#freeAt));
    job.startsAt = Math.max(job.sentAt, this.#freeAt[thread]);
    job.endsAt = this.#freeAt[thread] = this.after(job.startsAt, ms);
    this.jobs.add(job);
  }

  /** Runs one callback of the worker that is furthest behind. Returns that worker, or undefined if all are done. */
  async step() {
    const worker = this.workers.reduce((a, b) => (b.now < a.now ? b : a));
    if (worker.now === Infinity) return undefined;
    for (let callback = worker.callbacks.next().value; callback; callback = worker.ticks.shift()) {
      callback();
      // A real tick comes after all promise callbacks.
      await new Promise(process.nextTick);
    }
    return worker;
  }
}

/** A thread with an event loop and a scheduler. */
export class Worker {
  now = 0;
  idleMs = 0;
  ticks = [];
  callbacks = this.#loop();
  onTurn = () => {};
  onIdle = () => {};
  onPoolCallback = () => {};
  #timers = [];
  #events = [];
  #immediates = [];
  #modules = new Map();

  constructor(machine) {
    this.machine = machine;
    machine.workers.push(this);
    const eventLoopUtilization = () => ({ idle: this.idleMs });
    for (const [name, exports] of Object.entries({
      'node:os': { availableParallelism: () => machine.cores },
      'node:perf_hooks': { performance: { now: () => this.now, eventLoopUtilization } },
      'node:crypto': {
        randomFill: (_buffer, callback) => this.inPool({ kind: 'probe', work: 0 }, 0, callback),
      },
      'util/timers.js': {
        setTimeout: (callback, ms) => this.#timers.push({ at: this.now + Math.max(1, ms), callback }),
        setImmediate: (callback) => this.#immediates.push(callback),
        nextTick: (callback) => this.ticks.push(callback),
      },
    })) {
      this.#modules.set(name, exports);
    }
  }

  require(name) {
    if (!this.#modules.has(name)) {
      const exports = {};
      const resolve = (path) => (path.startsWith('.') ? posix.join(posix.dirname(name), path) : path);
      const process = { env: { UV_THREADPOOL_SIZE: `${this.machine.poolSize}` } };
      this.machine.compile(name)(exports, (path) => this.require(resolve(path)), process);
      this.#modules.set(name, exports);
    }
    return this.#modules.get(name);
  }

  /** Blocks the thread. Returns for how long. */
  work(ms) {
    const start = this.now;
    this.now = this.machine.after(start, ms);
    return this.now - start;
  }

  /** Calls `callback` as I/O that is ready at that time. */
  at(time, callback) {
    this.#events.push({ at: time, callback });
  }

  inPool(description, ms, callback) {
    const job = { ...description, worker: this, sentAt: this.now };
    this.machine.submit(job, ms);
    this.at(job.endsAt, () => {
      this.machine.jobs.delete(job);
      this.onPoolCallback(job);
      callback();
    });
    return job;
  }

  #idleUntil(time) {
    this.idleMs += time - this.now;
    this.now = time;
  }

  *#loop() {
    for (;;) {
      const start = this.now;
      yield* takeDue(this.#timers, this.now);
      if (this.#immediates.length === 0) {
        const next = Math.min(...[...this.#timers, ...this.#events].map(({ at }) => at));
        if (next > this.now) {
          this.onIdle();
          this.#idleUntil(next === Infinity ? next : this.machine.after(next, 0));
          // The other workers catch up.
          yield undefined;
        }
      }
      yield* takeDue(this.#events, this.now);
      yield* this.#immediates.splice(0);
      this.#idleUntil(Math.max(this.now, start + MIN_TURN_MS));
      this.onTurn();
    }
  }
}

function takeDue(list, now) {
  const due = list.filter(({ at }) => at <= now).sort((a, b) => a.at - b.at);
  for (const entry of due) list.splice(list.indexOf(entry), 1);
  return due.map(({ callback }) => callback);
}

const compilers = new Map();

/** `edit` may change the source of each module. */
function compilerFor(edit) {
  const compiled = compilers.get(edit) ?? new Map();
  compilers.set(edit, compiled);
  return (name) => {
    if (!compiled.has(name)) {
      const source = readFileSync(new URL(name, DIST), 'utf8');
      compiled.set(name, new Function('exports', 'require', 'process', edit?.(source) ?? source));
    }
    return compiled.get(name);
  };
}
