// Runs in the process of one example, and gives it the names that the docs take for granted.
import { readFileSync } from 'node:fs';
import { formatWithOptions } from 'node:util';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import deflate from 'mod-deflate';
import { PAGE } from '../support/bodies.mjs';
import { serve } from '../support/net.mjs';
import { CLAIMS } from './claims.mjs';

const printed = [];
console.log = (...args) => printed.push(formatWithOptions({ breakLength: Infinity }, ...args));
process.stdout.write = (text) => printed.push(text.trim());
express.application.listen = () => {};
Object.assign(globalThis, { express, deflate, app: express() });

/** The query sets the size of the page, and the header X-Type its type. */
function sendPage(req, res) {
  res.setHeader('Content-Type', req.headers['x-type'] ?? 'text/html');
  res.end(PAGE.subarray(0, Number(req.url.split('?')[1] ?? 20_000)));
}

async function listenerOf(app, fetchHandler = app.fetch) {
  if (fetchHandler) return getRequestListener(fetchHandler);
  const isFastify = 'routing' in app;
  return isFastify ? (await app.ready()).routing : app.use(sendPage);
}

export async function checkClaim(page, at, app, fetchHandler) {
  const server = await serve(undefined, await listenerOf(app, fetchHandler));
  const get = async (...args) =>
    Object.assign(await server.fetch(...args), { notes: (await server.locals())?.deflate });
  await CLAIMS[page][at]({ get, open: server.open, printed, page: readFileSync(page, 'utf8') });
  server.close();
}
