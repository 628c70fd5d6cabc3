import entry from './fetch.js';

export type {
  Coding,
  DeflateNotes,
  DeflateOptions,
  DictionaryOptions,
  Middleware,
  ResponseMessage,
  SkipReason,
} from './fetch.js';

export const { deflate, getEnv, getNotes } = entry;
export default deflate;
