// The directives that set the options of mod_deflate and mod_brotli.
import { type CommonOptions, checkDeflateOptions } from '../../deflate/options.js';
import { type DirectiveHandler, type ModuleSettings, type Options, takes } from './handler.js';

function integerOf(word: string | undefined, least: number, most = Number.MAX_SAFE_INTEGER): number {
  const value = /^\d+$/.test(word ?? '') ? Number(word) : Number.NaN;
  if (value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  throw new Error(`the value must be an integer ${range}, not "${word}"`);
}

function choiceOf<const T>(word: string | undefined, choices: Record<string, T>): T {
  const found = Object.entries(choices).find(([name]) => name.toLowerCase() === word?.toLowerCase());
  if (found) return found[1];
  throw new Error(`the value must be one of ${Object.keys(choices).join(', ')}, not "${word}"`);
}

function serverWide(
  module: keyof ModuleSettings,
  most: number,
  read: (words: string[], earlier: Options) => CommonOptions,
): DirectiveHandler {
  const apply: DirectiveHandler['apply'] = (words, { settings }) => {
    settings[module] ??= {};
    Object.assign(settings[module], checkDeflateOptions(read(words, settings[module])));
  };
  return { least: 1, most, apply, isServerWide: true };
}

const alterEtag = (module: keyof ModuleSettings): DirectiveHandler =>
  serverWide(module, 1, ([mode]) => ({
    etag: choiceOf(mode, { AddSuffix: 'suffix', NoChange: 'keep', Remove: 'remove' }),
  }));

const filterNote = (module: keyof ModuleSettings): DirectiveHandler =>
  serverWide(module, 2, (words, { notes }) => {
    const kind = choiceOf(words.at(-2) ?? 'Ratio', { Input: 'input', Output: 'output', Ratio: 'ratio' });
    return { notes: { ...notes, [kind]: words.at(-1) } };
  });

export const SETTING_DIRECTIVES: Record<string, DirectiveHandler> = {
  BrotliCompressionQuality: serverWide('brotli', 1, ([quality]) => ({
    brotli: { quality: integerOf(quality, 0, 11) },
  })),
  BrotliAlterETag: alterEtag('brotli'),
  BrotliFilterNote: filterNote('brotli'),

  DeflateBufferSize: serverWide('deflate', 1, ([size]) => ({ bufferSize: integerOf(size, 1) })),
  DeflateCompressionLevel: serverWide('deflate', 1, ([level]) => ({ level: integerOf(level, 1, 9) })),
  DeflateMemLevel: serverWide('deflate', 1, ([level]) => ({ memLevel: integerOf(level, 1, 9) })),
  DeflateWindowSize: serverWide('deflate', 1, ([bits]) => ({ windowBits: integerOf(bits, 1, 15) })),
  DeflateAlterETag: alterEtag('deflate'),
  DeflateFilterNote: filterNote('deflate'),
  DeflateInflateLimitRequestBody: takes(1, 1, ([size], { scope }) => {
    scope.limits.limit = integerOf(size, 0) || Infinity;
  }),
  DeflateInflateRatioLimit: takes(1, 1, ([ratio], { scope }) => {
    scope.limits.ratioLimit = integerOf(ratio, 1);
  }),
  DeflateInflateRatioBurst: takes(1, 1, ([count], { scope }) => {
    scope.limits.ratioBurst = integerOf(count, 1);
  }),
};
