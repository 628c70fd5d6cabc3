// Responses with the same bytes wait for one job, but only if they want the same output.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RunningJobs } from '../../dist/deflate/jobs.js';
import { Signal } from '../../dist/util/signal.js';
import { PAGE } from '../support/bodies.mjs';
import { deflate } from '../support/deflate.mjs';
import { accepting, CODINGS, chain, HTML, serve } from '../support/net.mjs';

test('one body has a job for each codec', async (t) => {
  const jobs = new RunningJobs();
  const [gzip, br] = ['gzip', 'br'].map((key) => ({ key, compress: t.mock.fn(async () => key) }));
  const outputs = [gzip, br, gzip, br].map((codec) => jobs.join(PAGE, codec, new Signal()));
  assert.deepEqual(await Promise.all(outputs), ['gzip', 'br', 'gzip', 'br']);
  assert.deepEqual([gzip.compress.mock.callCount(), br.compress.mock.callCount()], [1, 1]);
});

test('responses that end together with one body each get their own coding', async (t) => {
  const waiting = [];
  const together = (_req, res) =>
    waiting.push(res) === CODINGS.length && waiting.map((each) => each.writeHead(200, HTML).end(PAGE));
  const server = await serve(t, chain(deflate({ encodings: CODINGS }), together));
  const replies = await Promise.all(CODINGS.map((coding) => server.fetch('/', accepting(coding))));
  assert.deepEqual(
    replies.map(({ coding, body }) => [coding, body.equals(PAGE)]),
    CODINGS.map((coding) => [coding, true]),
  );
});
