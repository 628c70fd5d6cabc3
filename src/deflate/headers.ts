// The header edits for a compressed response and for its 304.

import { removeByteHeaders } from '../http/content.js';
import { type ConditionalHeader, isStrong, withSuffix } from '../http/etag.js';
import type { Head } from '../http/exchange.js';
import { EVENT_STREAM, mediaType } from '../http/headers.js';
import type { EtagMode } from './options.js';
import { codingOf, suffixOf, type Variant } from './variant.js';

/** What becomes of the handler's validators on a compressed copy. */
export interface Validators {
  readonly etag: EtagMode;
  readonly losesLastModified: boolean;
}

/** Makes the headers describe the compressed body. Returns a function that reverts the edits. */
export function markCompressed(head: Head, variant: Variant, validators: Validators): () => void {
  const earlier: [name: string, value: string | undefined][] = [];
  const setHeader: Head['setHeader'] = (name, value) => {
    const old = head.header(name);
    if (old === value) return;
    earlier.push([name, old]);
    head.setHeader(name, value);
  };
  setHeader('Content-Encoding', codingOf(variant));
  removeByteHeaders({ header: (name) => head.header(name), setHeader });
  const etag = head.header('etag');
  if (etag) setHeader('ETag', compressedEtag(etag, variant, validators.etag));
  if (validators.losesLastModified) setHeader('Last-Modified', undefined);
  // nginx holds a response until its buffer is full, and compressed events take a long time to fill it.
  if (mediaType(head.header('content-type')) === EVENT_STREAM)
    setHeader('X-Accel-Buffering', head.header('x-accel-buffering') ?? 'no');
  return () => {
    for (const [name, value] of earlier) head.setHeader(name, value);
  };
}

/**
 * Gives a 304 the headers that its 200 had, since a cache copies them onto the response that it holds. `likely` is what
 * a 200 would get now, and `readable` is all that this client could hold.
 */
export function markNotModified(
  head: Head,
  likely: Variant | undefined,
  readable: readonly Variant[],
  validators: Validators,
  ifNoneMatch: ConditionalHeader | undefined,
): void {
  const etag = head.header('etag');
  const tagFor = (variant: Variant | undefined): string | undefined =>
    etag && variant ? compressedEtag(etag, variant, validators.etag) : etag;
  // Prefer a tag that the client sent, since `likely` is only a guess at what it holds. A weak tag is the same for all
  // variants, and then the first one stands.
  const candidates = [likely, undefined, ...readable];
  const listed = ifNoneMatch?.firstListed(candidates.flatMap((variant) => tagFor(variant) ?? []));
  const held = listed ? candidates.find((variant) => tagFor(variant) === listed) : likely;
  if (!held) return;
  if (etag) head.setHeader('ETag', tagFor(held));
  removeByteHeaders(head);
  if (validators.losesLastModified) head.setHeader('Last-Modified', undefined);
}

function compressedEtag(etag: string, variant: Variant, mode: EtagMode): string | undefined {
  if (mode === 'remove') return undefined;
  if (mode === 'keep' || !isStrong(etag)) return etag;
  return mode === 'weak' ? `W/${etag}` : withSuffix(etag, suffixOf(variant));
}
