// The scheduler on random virtual machines. Only the application's own work raises a budget, every budget has a ceiling,
// and half a second after a pause nothing remembers it. `SEED` and `RUNS` choose other machines.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { JOBS, simulate } from './simulation.mjs';

const rarely = (none, ...values) => fc.constantFrom(none, none, none, ...values);
const clients = fc.tuple(fc.constantFrom(...Object.keys(JOBS)), fc.constantFrom(1, 4, 16, 60));

const scenario = fc.record({
  seed: fc.nat(1_000_000),
  cores: fc.constantFrom(1, 2, 8),
  poolSize: fc.constantFrom(1, 2, 4, 4, 8),
  slowdown: fc.constantFrom(1, 2, 6),
  pauses: rarely([], [[200, 500]], [[400, 4400]]),
  workers: rarely(1, 2, 4),
  logins: rarely(0, 4, 16),
  renderMs: rarely(0, 5, 60),
  blockMs: rarely(0, 300, 2000),
  abortRate: fc.constantFrom(0, 0.3),
  clients: fc.uniqueArray(clients, { minLength: 1, maxLength: 3, selector: ([name]) => name }),
});

const QUIET = {
  seed: 1,
  cores: 2,
  poolSize: 4,
  slowdown: 1,
  pauses: [],
  workers: 1,
  logins: 0,
  renderMs: 0,
  blockMs: 0,
  abortRate: 0,
};
const exports = [['export', 60]];
const pages = [['large page', 60]];

const NO_CEILING = ['MAX_DELAY_MS = 100', 'MAX_DELAY_MS = Infinity'];
const LOOP_DELAY = '(0, loop_delay_js_1.loopDelayMs)()';

/** Each has a machine on which it shows, the promise that it breaks, and the edits of the built code that cause it. */
const FAULTS = {
  'the probe has no time for our own jobs': [
    { slowdown: 6, clients: pages },
    /look busy/,
    ['probePool)(workInLibuvQueue', 'probePool)(0'],
  ],
  "our own time counts as the application's": [
    { slowdown: 6, logins: 16, clients: pages },
    /its budget/,
    [' - ownMs;', ';'],
  ],
  "a handler that our job resumes counts as the application's time": [
    { hasTightLoop: true, clients: [] },
    /its budget/,
    ['(0, timers_js_1.setImmediate)(application_time_js_1.endOwnWork);', ''],
    ['isWatchingTurn = false;\n    //', '(0, timers_js_1.nextTick)(application_time_js_1.endOwnWork); $&'],
  ],
  "the probe's wait raises the budget": [
    { workers: 4, slowdown: 2, clients: exports },
    /the pool has more/,
    ['lastProbeSentAt = sentAt;', '$& exports.waitMs = node_perf_hooks_1.performance.now() - sentAt;'],
    [LOOP_DELAY, 'Math.max($&, Math.min(100, pool_probe_js_1.waitMs ?? 0))'],
  ],
  'the delay is capped when it is used, and not when it is recorded': [
    { blockMs: 2000, clients: exports },
    /the pool has more/,
    NO_CEILING,
    [LOOP_DELAY, 'Math.min(100, $&)'],
  ],
  'the delay has no ceiling': [{ blockMs: 300, clients: exports }, /the pool has more/, NO_CEILING],
  'a turn has no ceiling': [
    { blockMs: 2000, logins: 16, slowdown: 2, clients: pages },
    /a turn takes more/,
    NO_CEILING,
    ['MAX_BUDGET_MS = 80', 'MAX_BUDGET_MS = Infinity'],
    ['const ms = sinceLastCallback.restart()', 'const ms = Math.min(100, sinceLastCallback.restart())'],
  ],
  'a delay is recorded only when the pool calls back': [
    { poolSize: 1, slowdown: 6, logins: 16, blockMs: 100, clients: exports },
    /the pool has more/,
    ['if (runningJobs() > 0)', 'if (false)'],
  ],
  'a busy pool gets no page at all': [
    { logins: 16, slowdown: 2, clients: pages },
    /still does not get it/,
    [' || queuedAt < lastProbeSentAt', ''],
  ],
  'an aborted job stays in its queue': [
    { abortRate: 0.3, clients: exports },
    /is kept after/,
    ['signal.onAbort(queued.drop);', ''],
  ],
  'short jobs wait while long ones have their threads': [
    { clients: [...exports, ['brotli stream', 1]] },
    /a short job waits for a long one/,
    ['return takeShort() ??', 'return (runningJobs() < exports.THREADS ? takeShort() : undefined) ??'],
  ],
};

test('the scheduler keeps its promises', async () => {
  const { SEED = 1, RUNS = 50 } = process.env;
  const scenarios = [
    ...Object.values(FAULTS).map(([machine]) => ({ ...QUIET, ...machine })),
    ...fc.sample(scenario, { seed: Number(SEED), numRuns: Number(RUNS), unbiased: true }),
  ];
  const counts = { thread: 0, inline: 0, dropped: 0 };
  for (const each of scenarios) {
    const jobs = await simulate(each).catch((cause) => {
      throw new Error(JSON.stringify(each), { cause });
    });
    for (const { outcome, ranInline } of jobs)
      counts[outcome === 'dropped' ? outcome : ranInline ? 'inline' : 'thread'] += 1;
  }
  assert.ok(Object.values(counts).every(Boolean), JSON.stringify(counts));
});

for (const [fault, [machine, brokenPromise, ...edits]] of Object.entries(FAULTS)) {
  test(`the simulation fails if ${fault}`, async () => {
    const unused = new Set(edits);
    const edit = (source) =>
      edits.reduce((text, each) => {
        if (text.includes(each[0])) unused.delete(each);
        return text.replace(...each);
      }, source);
    const failure = await simulate({ ...QUIET, ...machine }, edit).catch((error) => error);
    assert.deepEqual([...unused], [], 'The source has changed, and these edits need to follow it');
    assert.match(failure.message ?? 'no failure', brokenPromise);
  });
}
