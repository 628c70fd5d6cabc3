// The ES module entry wraps the CommonJS one, so that both share one state per request.
import entry from './index.js';

export type {
  AppendVaryOptions,
  Coding,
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
} from './index.js';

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
