import entry from './fastify.js';

export type {
  AppendVaryOptions,
  Coding,
  DeflateNotes,
  DeflateOptions,
  DictionaryOptions,
  Hook,
  InflateError,
  InflateOptions,
  InflateResponseOptions,
  PluginOptions,
  ResponseMessage,
  SkipReason,
} from './fastify.js';

export const { deflate, getEnv, getNotes, setEnv, setEnvIf, browserMatch, appendVary } = entry;
export default deflate;
