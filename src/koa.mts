import entry from './koa.js';

export type {
  AppendVaryOptions,
  Coding,
  Context,
  DeflateNotes,
  DeflateOptions,
  DictionaryOptions,
  InflateError,
  InflateNotes,
  InflateOptions,
  InflateResponseOptions,
  Middleware,
  ResponseMessage,
  SkipReason,
} from './koa.js';

export const {
  deflate,
  getEnv,
  setEnv,
  setEnvIf,
  browserMatch,
  appendVary,
  inflateRequest,
  inflateResponse,
} = entry;
export default deflate;
