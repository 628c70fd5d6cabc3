import entry from './fetch.js';

export type {
  Coding,
  DeflateNotes,
  DeflateOptions,
  DictionaryOptions,
  InflateError,
  InflateOptions,
  Middleware,
  ResponseMessage,
  SkipReason,
} from './fetch.js';

export const { deflate, getEnv, getNotes, inflateRequest } = entry;
export default deflate;
