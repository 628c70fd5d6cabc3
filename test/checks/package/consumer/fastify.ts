// Type-checked on Fastify 4 and 5.
import { subscribe } from 'node:diagnostics_channel';
import Fastify, { type FastifyRequest } from 'fastify';
import main, { inflateRequest, type ResponseMessage } from 'mod-deflate';
import deflate, { browserMatch, getEnv, getNotes, type PluginOptions } from 'mod-deflate/fastify';

export const options: PluginOptions = { level: 6, inflateRequest: { limit: '1mb' } };
export const notesOf = (request: FastifyRequest) => getNotes(request);
export const hook = browserMatch(/^Mozilla\/4/, 'gzip-only-text/html');

const app = Fastify();
app.register(deflate);
app.register(deflate, options);
app.register(deflate, { filter: (req, res) => req.method === 'GET' && deflate.filter(req, res) });
app.addHook('onRequest', hook);
app.addHook('onResponse', async (request) => request.log.info({ ratio: getNotes(request)?.ratio }));
app.get('/export', { config: { deflate: { level: 1 } }, onRequest: hook }, (request) => getEnv(request).size);
app.get('/account', { config: { deflate: false } }, () => '');
app.post('/logs', { config: { inflateRequest: { limit: '50mb' } } }, () => '');
app.register(deflate, { global: false, inflateResponse: { unlessAccepted: true } });
app.get('/tile', { config: { inflateResponse: false } }, () => '');
// @ts-expect-error: a level is a number
app.get('/bad', { config: { deflate: { level: 'high' } } }, () => '');
// @ts-expect-error: there is no such limit
app.register(deflate, { inflateRequest: { size: 1 } });

const secure = Fastify({ http2: true });
secure.register(deflate, { level: 1 });
secure.addHook('onRequest', hook);
secure.get('/', (request) => [getEnv(request).size, getNotes(request)?.encoding]);

const compress = main();
const inflate = inflateRequest();
app.addHook('onRequest', (request, reply, done) => compress(request.raw, reply.raw, done));
secure.addHook('onRequest', (request, reply, done) => inflate(request.raw, reply.raw, done));

subscribe('mod-deflate:response', (message) => {
  const { request, notes } = message as ResponseMessage;
  console.log(request.method, notes.skipped ?? notes.ratio);
});
