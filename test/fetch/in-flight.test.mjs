// deflate.test.mjs has the same through a server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RequestsInFlight } from '../../dist/fetch/in-flight.js';
import { liveBytes } from '../support/memory.mjs';

test('the list drops the requests that were collected, and no other', async () => {
  const inFlight = new RequestsInFlight();
  const live = Array.from({ length: 10 }, (_, id) => ({ id }));
  const removers = [];
  for (const state of live) {
    for (let n = 0; n < 100; n += 1) inFlight.add({}, 'settings');
    removers.push(inFlight.add(state, 'settings'));
    await nextTurn();
    liveBytes();
  }
  assert.ok(inFlight.entries.length < 400);
  for (const remove of removers.slice(5)) remove();
  assert.deepEqual(new Set(inFlight.except(undefined)), new Set(live.slice(0, 5)));
});
