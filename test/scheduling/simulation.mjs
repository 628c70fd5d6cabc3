// Plays one scenario on the virtual machine, and checks the scheduler's promises after every callback. The checks see
// only what goes to the pool and what runs inline, and none of the scheduler's own state.
import assert from 'node:assert/strict';
import { KB } from '../support/bodies.mjs';
import { Machine, Worker } from './virtual-machine.mjs';

const WORK_PER_MS = 64 * KB;
const SHORT_WORK = 512 * KB;
const CEILING_MS = 100;
const MEMORY_MS = 500;
/** The load lasts at least this long, and then until every job from that time has settled. */
const LOAD_MS = 1200;
/** The slowest machine needs some minutes for its queue. */
const STARVED_MS = 600_000;

/** `where` says whether the job runs on a thread, on the main thread, or on either. */
export const JOBS = {
  json: { where: 'main', work: 6 * KB },
  page: { where: 'either', kind: 'short', work: 100 * KB },
  'large page': { where: 'either', kind: 'short', work: 450 * KB },
  'brotli stream': { where: 'thread', kind: 'short', work: 60 * KB, hasContext: true },
  export: { where: 'thread', kind: 'long', work: 256 * KB },
  'brotli 11': { where: 'thread', kind: 'slow', work: 3000 * KB },
};

export async function simulate(scenario, edit) {
  const machine = new Machine(scenario, edit);
  const servers = Array.from({ length: scenario.workers }, (_, at) => new Server(machine, scenario, at));
  for (let worker = await machine.step(); worker; worker = await machine.step()) {
    if (worker.now === Infinity) continue;
    assert.ok(worker.now < STARVED_MS, 'a job has starved, or the scheduler never comes to rest');
    worker.check();
  }
  const jobs = servers.flatMap(({ jobs }) => jobs);
  for (const { runs, outcome, hasLeft } of jobs) {
    assert.ok(
      outcome === 'done' ? runs === 1 : outcome === 'dropped' && hasLeft && runs === 0,
      'a job is lost',
    );
  }
  return jobs;
}

class Server extends Worker {
  jobs = [];
  #unsettled = new Set();
  /** When the application's pieces of work ended, and how long each took. */
  #applicationWork = [];
  #inline = { ms: 0, longest: 0 };
  #lastProbeSentAt = 0;
  #lastInlinePageAt = 0;
  /** A failed check inside a job comes back as that job's error. */
  #failure;
  #seed;

  constructor(machine, scenario, index) {
    super(machine);
    this.scenario = scenario;
    this.#seed = scenario.seed * 8 + index + 1;
    this.scheduler = {
      ...this.require('scheduling/thread-pool.js'),
      ...this.require('scheduling/main-thread.js'),
    };
    this.onTurn = () => this.#checkTurn();
    this.onIdle = () => this.#checkIdle();
    this.onPoolCallback = ({ kind, sentAt }) => {
      if (kind === 'probe') this.#lastProbeSentAt = sentAt;
    };
    for (const [name, count] of scenario.clients) for (let n = 0; n < count; n += 1) this.#ask(JOBS[name]);
    if (index > 0) return;
    for (let n = 0; n < scenario.logins; n += 1) this.#logIn();
    if (scenario.renderMs > 0) this.#render();
    if (scenario.blockMs > 0) this.at(300, () => this.#runApplication(scenario.blockMs));
    if (scenario.hasTightLoop) this.at(0, () => this.#writeInTightLoop());
  }

  #random() {
    this.#seed = (this.#seed * 48271) % 2147483647;
    return this.#seed / 2147483647;
  }

  get #isLoaded() {
    const { blockMs, pauses, slowdown } = this.scenario;
    const end = LOAD_MS + blockMs * slowdown + pauses.reduce((sum, [from, to]) => sum + to - from, 0);
    const [oldest] = this.#unsettled;
    return this.now < end || oldest?.queuedAt < end;
  }

  #logIn() {
    this.inPool({ kind: 'login' }, 30, () => this.#isLoaded && this.#logIn());
  }

  #render() {
    this.at(this.now, () => {
      this.#runApplication(this.scenario.renderMs);
      if (this.now < LOAD_MS / 2) this.#render();
    });
  }

  #runApplication(ms) {
    const taken = this.work(ms);
    this.#applicationWork.push({ endedAt: this.now, ms: taken });
  }

  /** A handler that writes again from each write's callback. It runs as long as we let it, so it must raise no budget. */
  #writeInTightLoop() {
    if (this.now >= LOAD_MS) return;
    this.work(0.3);
    const signal = new (this.require('util/signal.js').Signal)();
    const written = this.#submit({ ...JOBS.json, runs: 0 }, signal);
    Promise.resolve(written).then(() => this.ticks.push(() => this.#writeInTightLoop()));
  }

  /** A client that asks again soon after each answer, and sometimes leaves before it. */
  #ask(size) {
    this.at(this.now + this.#random() * 40, () => {
      const signal = new (this.require('util/signal.js').Signal)();
      const job = { ...size, queuedAt: this.now, runs: 0 };
      this.jobs.push(job);
      this.#unsettled.add(job);
      const settle = (outcome) => {
        job.outcome = outcome;
        this.#unsettled.delete(job);
        if (this.#isLoaded) this.#ask(size);
      };
      const result = this.#submit(job, signal);
      if (!(result instanceof Promise)) return settle('done');
      // Sending the output of a job that has waited is our work too.
      const send = () => this.work(0.1) && settle('done');
      result.then(
        () => Promise.resolve().then(send),
        (error) => {
          if (error === this.require('util/signal.js').ABORTED) settle('dropped');
          else this.#failure ??= error;
        },
      );
      if (this.#random() >= this.scenario.abortRate) return;
      this.at(this.now + this.#random() * 50, () => {
        job.hasLeft = true;
        signal.abort();
      });
    });
  }

  #submit(job, signal) {
    const begin = () => {
      assert.ok(!job.hasLeft, 'a job runs after its client has left');
      job.runs += 1;
    };
    const inline = () => {
      begin();
      job.ranInline = true;
      if (job.where === 'either') {
        assert.ok(this.#poolHadOtherWork, 'our own jobs make the pool look busy');
        this.#lastInlinePageAt = this.now;
      }
      const ms = this.work(job.work / WORK_PER_MS);
      this.#inline = { ms: this.#inline.ms + ms, longest: Math.max(this.#inline.longest, ms) };
    };
    const onThread = () =>
      new Promise((resolve) => {
        begin();
        const sent = this.inPool({ kind: job.kind, work: job.work }, job.work / WORK_PER_MS, resolve);
        this.#checkPoolBudget(sent);
        if (job.kind === 'short') this.#checkThreadForShortJob(sent);
      });
    if (job.where === 'main') return this.scheduler.onMainThread(inline, signal);
    return this.scheduler.onThread(onThread, job, signal, job.where === 'either' ? inline : undefined);
  }

  /** The most that may have raised a budget. From inside, a pause cannot be told from the application's work. */
  get #applicationMs() {
    const since = this.now - MEMORY_MS;
    const work = this.#applicationWork.filter(({ endedAt }) => endedAt > since);
    const pauses = this.machine.pauses.filter(([from, to]) => from < this.now && to > since);
    const total = [...work.map(({ ms }) => ms), ...pauses.map(([from, to]) => to - from)];
    return Math.min(
      CEILING_MS,
      total.reduce((sum, ms) => sum + ms, 0),
    );
  }

  get #poolHadOtherWork() {
    const { logins, workers, pauses } = this.scenario;
    return (
      logins > 0 || workers > 1 || pauses.some(([from, to]) => from < this.now && this.now < to + MEMORY_MS)
    );
  }

  #ownJobsInPool(...kinds) {
    return [...this.machine.jobs].filter(({ worker, kind }) => worker === this && kinds.includes(kind));
  }

  get #waiting() {
    return [...this.#unsettled].filter(({ runs }) => runs === 0);
  }

  /** A job needs a free thread, or else room in the budget. One short job may always wait for a thread. */
  #checkPoolBudget({ kind }) {
    const { poolSize, cores } = this.machine;
    const isShort = kind === 'short';
    const jobs = isShort ? this.#ownJobsInPool('short') : this.#ownJobsInPool('long', 'slow');
    if (jobs.length <= Math.max(1, isShort ? poolSize + 1 : poolSize - 1)) return;
    const budget = (isShort ? SHORT_WORK : 0) + this.#applicationMs * WORK_PER_MS * cores;
    const work = jobs.reduce((sum, job) => sum + job.work, 0);
    assert.ok(work <= budget, `the pool has more than its budget: ${work} of ${budget} at ${this.now} ms`);
  }

  #checkTurn() {
    const { ms, longest } = this.#inline;
    if (ms === 0) return;
    // The job that uses up the budget runs to its end. The end of one budget and the start of the next share a turn.
    const budget = 2 * (Math.max(2, this.#applicationMs) + longest);
    assert.ok(ms <= budget, `a turn takes more than its budget: ${ms} of ${budget} at ${this.now} ms`);
    this.#inline = { ms: 0, longest: 0 };
  }

  /** Unless the application has raised the budget of long jobs, they leave a thread free. */
  #checkThreadForShortJob({ sentAt, startsAt }) {
    const { poolSize } = this.machine;
    const { logins, workers, renderMs, blockMs, pauses } = this.scenario;
    if (poolSize === 1 || logins + renderMs + blockMs + pauses.length > 0 || workers > 1) return;
    const shortEnd = Math.max(
      sentAt,
      ...this.#ownJobsInPool('short')
        .slice(0, -1)
        .map(({ endsAt }) => endsAt),
    );
    assert.ok(startsAt <= shortEnd, 'a short job waits for a long one');
  }

  /** Once a page has shown that we know the pool to be busy, the main thread does not rest while others wait. */
  #checkIdle() {
    const [probe] = this.#ownJobsInPool('probe');
    if (!probe || !(this.#lastInlinePageAt > probe.sentAt)) return;
    assert.ok(
      !this.#waiting.some(({ where }) => where === 'either'),
      'pages wait beside an idle main thread',
    );
  }

  check() {
    if (this.#failure) throw this.#failure;
    const waiting = this.#waiting.filter(({ where }) => where !== 'main');
    assert.ok(!waiting.some(({ hasLeft }) => hasLeft), 'a job is kept after its client has left');
    if (this.#ownJobsInPool('short').length > 0) return;
    const short = waiting.filter(({ kind }) => kind === 'short');
    assert.ok(!short.some(({ where }) => where === 'thread'), 'a short job waits for a long one');
    assert.ok(
      !short.some(({ queuedAt }) => queuedAt < this.#lastProbeSentAt),
      'a page has waited for a round trip, and the pool still does not get it',
    );
  }
}
