// What a body can be compressed with, and the codec that the options give for it.
import type { Codec } from '../codecs/codec.js';
import { CODINGS, type Coding, type CodingDefinition } from '../codecs/codings.js';
import { dczCodec } from '../codecs/dcz.js';
import { padded } from '../codecs/padding.js';
import type { Dictionary } from '../dictionary/rule.js';
import type { LoadLevel } from '../scheduling/load-level.js';
import type { AllOptions } from './options.js';

/** A coding, or a dictionary, which stands for the coding `dcz` with that dictionary. */
export type Variant = Coding | Dictionary;

export function codingOf(variant: Variant): Coding | 'dcz' {
  return typeof variant === 'string' ? variant : 'dcz';
}

/** What a strong ETag gets for this variant. */
export function suffixOf(variant: Variant): string {
  return typeof variant === 'string' ? variant : variant.suffix;
}

/** True of the suffixes of every route, since a tag that one sends may come back to another. */
export function isVariantSuffix(suffix: string): boolean {
  return Object.hasOwn(CODINGS, suffix) || suffix.startsWith('dcz.');
}

export function createCodec(variant: Variant, options: AllOptions, loadLevel: LoadLevel): Codec {
  const { levelOf, levelsUnderLoad } = definitionOf(variant);
  return codecAt(Math.min(levelOf(options), levelsUnderLoad[loadLevel - 1] ?? Infinity), variant, options);
}

/** Always on `node:zlib`, because fflate cannot leave the main thread. */
export function createSmallestCodec(variant: Variant, options: AllOptions): Codec {
  return codecAt(definitionOf(variant).topLevel, variant, { ...options, engine: 'zlib' });
}

/** `dcz` is zstd in all but its header and its dictionary. */
function definitionOf(variant: Variant): CodingDefinition {
  return CODINGS[typeof variant === 'string' ? variant : 'zstd'];
}

function codecAt(level: number, variant: Variant, options: AllOptions): Codec {
  const { createCodec, padding } = definitionOf(variant);
  const codec =
    typeof variant === 'string'
      ? createCodec(level, options)
      : dczCodec(level, variant.content, variant.hash);
  return padding && options.padding > 0 ? padded(codec, padding, options.padding) : codec;
}
