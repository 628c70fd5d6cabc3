// The load level behind `adaptive`, on a clock of our own and with no jobs waiting.
import assert from 'node:assert/strict';
import { performance } from 'node:perf_hooks';
import { test } from 'node:test';
import { currentLoadLevel } from '../../dist/scheduling/load-level.js';

test('the level follows the event loop one step at a time, and is forgotten after a pause', (t) => {
  let now = 0;
  let utilization = 0;
  t.mock.method(performance, 'now', () => now);
  t.mock.method(performance, 'eventLoopUtilization', () => ({ utilization }));
  const after = (ms, busyShare) => {
    [now, utilization] = [now + ms, busyShare];
    return currentLoadLevel();
  };
  assert.equal(after(0, 0), 0);
  assert.deepEqual([after(50, 1), after(50, 1), after(100, 1), after(100, 1)], [0, 1, 2, 2]);
  assert.deepEqual([after(100, 0.8), after(100, 0.5), after(100, 0.5)], [2, 1, 0]);
  assert.deepEqual([after(100, 1), after(100, 1), after(4000, 1)], [1, 2, 0]);
});
