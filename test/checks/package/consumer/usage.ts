// Type-checked in the installing project, once as CommonJS and once as an ES module.
import { createServer, type IncomingMessage } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import type { ZlibOptions } from 'node:zlib';
import express, { type Request as ExpressRequest } from 'express';
import Koa from 'koa';
import deflate, {
  appendVary,
  type DeflateNotes,
  type DeflateOptions,
  getEnv,
  inflateRequest,
  type SkipReason,
  setEnvIf,
} from 'mod-deflate';
import { fromApacheConfig, fromApacheFile } from 'mod-deflate/apache';
import compression, { type CompressionOptions } from 'mod-deflate/compression';
import fetchDeflate, { getNotes } from 'mod-deflate/fetch';
import koaDeflate, { getEnv as getKoaEnv, inflateResponse } from 'mod-deflate/koa';

const options: CompressionOptions = { level: 1, filter: (req, res) => compression.filter(req, res) };
const tuned: ZlibOptions = { level: 1, strategy: 0 };
compression(tuned);
compression({
  brotli: { chunkSize: 1024 },
  filter: (req, res) => req.path.split('/').some((step) => step === res.locals.step),
});
compression({ filter: (req: IncomingMessage) => req.url === '/' });
const apache = fromApacheConfig(Buffer.from(''), { documentRoot: '/srv' });
export const lines: number[] = apache.ignored.map(({ line }) => line);

express()
  .use(deflate({ filter: (req: ExpressRequest, res) => req.path !== '/raw' && deflate.filter(req, res) }))
  .use(compression(options), apache, inflateRequest({ limit: '1mb' }), setEnvIf('Host', /a/, 'no-gzip'))
  .get('/', deflate({ encodings: ['br'] }), (req, res) => {
    const notes: DeflateNotes = res.locals.deflate;
    const reason: SkipReason | undefined = 'skipped' in notes ? notes.skipped : undefined;
    res.write(`${reason} ${req.path} ${getEnv(req).size}`);
    res.flush();
    const ratio: number | undefined = res.locals.deflate.ratio;
    // @ts-expect-error: not a note
    res.end(`${ratio} ${res.locals.deflate.ration}`);
  });

new Koa()
  .use(koaDeflate({ level: 1 }))
  .use(inflateResponse())
  .use((ctx) => getKoaEnv(ctx).clear());
createServer((req, res) => deflate()(req, res, () => res.flush()));
createHttp2Server((req, res) => deflate()(req, res, () => res.flush()));

express().use(
  fromApacheFile('httpd.conf'),
  deflate({ adaptive: true, dictionaries: [{ match: '/*', content: [Buffer.from('a')] }] }),
);
const compress = fetchDeflate({ filter: (request, response) => request.url !== '' && response.ok });
export async function handle(request: Request): Promise<[Response, number | undefined]> {
  return [await compress(request, () => new Response('')), getNotes(request)?.ratio];
}

// Every option may be undefined, as one that comes from a configuration is.
declare function unset<Options>(): { [Key in keyof NonNullable<Options>]-?: undefined };
deflate(unset<DeflateOptions>());
deflate({
  brotli: { quality: undefined },
  zstd: { level: undefined },
  cache: { maxBytes: undefined, recompress: undefined },
  notes: { input: undefined, output: undefined, ratio: undefined },
  dictionaries: [{ match: '/*', content: [], serveAt: undefined }],
});
deflate({ cache: true });
koaDeflate(unset<DeflateOptions>());
fetchDeflate(unset<Parameters<typeof fetchDeflate>[0]>());
inflateRequest(unset<Parameters<typeof inflateRequest>[0]>());
appendVary('Cookie', { env: undefined });
fromApacheFile('httpd.conf', { documentRoot: undefined });

// @ts-expect-error: not a coding
deflate({ encodings: ['lzma'] });
// @ts-expect-error: not an option
koaDeflate({ levle: 1 });
