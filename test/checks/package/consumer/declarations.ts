// Compiled with `declaration: true`, for which the type of each export must have a name that an entry exports.
import deflate, {
  appendVary,
  browserMatch,
  inflateRequest,
  inflateResponse,
  setEnv,
  setEnvIf,
} from 'mod-deflate';
import { fromApacheConfig, fromApacheFile } from 'mod-deflate/apache';
import compression from 'mod-deflate/compression';
import fetchDeflate, { getNotes, inflateRequest as inflateFetch } from 'mod-deflate/fetch';
import koaDeflate, * as koa from 'mod-deflate/koa';

export const compress = deflate();
export const forNode = {
  setEnv: setEnv('a'),
  setEnvIf: setEnvIf('a', /a/, 'b'),
  browserMatch: browserMatch(/a/, 'b'),
  appendVary: appendVary('A'),
  inflateRequest: inflateRequest(),
  inflateResponse: inflateResponse(),
};
export const forKoa = {
  deflate: koaDeflate(),
  setEnv: koa.setEnv('a'),
  setEnvIf: koa.setEnvIf('a', /a/, 'b'),
  browserMatch: koa.browserMatch(/a/, 'b'),
  appendVary: koa.appendVary('A'),
  inflateRequest: koa.inflateRequest(),
  inflateResponse: koa.inflateResponse(),
};
export const dropIn = compression();
export const forFetch = fetchDeflate();
export const uploadsForFetch = inflateFetch({ limit: '1mb' });
export const notes = getNotes(new Request('http://127.0.0.1/'));
export const fromText = fromApacheConfig('');
export const fromFile = fromApacheFile('httpd.conf');
export const { ignored } = fromFile;
