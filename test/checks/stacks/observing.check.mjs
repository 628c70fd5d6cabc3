// Runs the recipes for logs and metrics, as they are printed, apart from their ports.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { filesIn } from '../../support/docs.mjs';
import { accepting } from '../../support/net.mjs';
import { freePort, project, withServer } from './servers.mjs';

async function withRecipe(t, page, file, use, edit = (code) => code) {
  const port = await freePort();
  const folder = project(t, { [file]: edit(filesIn(page)[file]).replace('3000', port) });
  await withServer(folder, [process.execPath, file], port, use);
}

test('the recipe for prom-client', { timeout: 60_000 }, (t) =>
  withRecipe(t, 'metrics.md', 'metrics.mjs', async (page, client) => {
    await client.fetch('/', accepting('identity'));
    const { text } = await client.fetch('/metrics');
    assert.deepEqual(text.match(/^compression.*/gm), [
      'compression_input_bytes_total{encoding="gzip"} 7000',
      `compression_output_bytes_total{encoding="gzip"} ${page.raw.length}`,
      'compression_skipped_total{reason="not-acceptable"} 1',
    ]);
  }),
);

const MORE_ROUTES = `
  app.get('/fails', (req, res) => res.status(500).send('No.'));
  app.get('/feed', (req, res) => res.type('text/event-stream').write('data: 1\\n\\n'));
  app.listen`;

test('the recipe for pino-http', { timeout: 60_000 }, (t) =>
  withRecipe(
    t,
    'logging.md',
    'pino.mjs',
    async (page, client, output) => {
      const notesFor = async (url) =>
        JSON.parse(await output.until(new RegExp(`.*"url":"${url}".*\n`))).deflate;
      const { encoding, input, output: sent } = await notesFor('/');
      assert.deepEqual([encoding, input, sent], ['gzip', 7000, page.raw.length]);
      await client.fetch('/fails');
      assert.deepEqual(await notesFor('/fails'), { skipped: 'threshold' });
      const feed = await client.open('/feed');
      await feed.until('data: 1');
      feed.abort();
      assert.equal((await notesFor('/feed')).input, 9);
    },
    (code) => code.replace('app.listen', MORE_ROUTES),
  ),
);
