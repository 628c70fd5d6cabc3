import type { Coding } from '../codecs/codec.js';
import { type Conditions, isStrong, withSuffix } from '../http/etag.js';
import { headerText, removeByteHeaders } from '../http/headers.js';
import type { Response } from '../http/types.js';
import type { EtagMode } from './options.js';
import type { Settings } from './settings.js';

/** Makes the headers describe the compressed body. */
export function markCompressed(res: Response, coding: Coding, mode: EtagMode): void {
  res.setHeader('Content-Encoding', coding);
  removeByteHeaders(res);
  const etag = headerText(res, 'etag');
  if (etag) setEtag(res, compressedEtag(etag, coding, mode));
}

/** Gives a 304 the ETag that its 200 had. `likely` is the coding that a 200 would get now, `accepted` the client's pick. */
export function markNotModified(
  res: Response,
  { likely, accepted }: Record<'likely' | 'accepted', Coding | undefined>,
  settings: Settings,
  conditions: Conditions | undefined,
): void {
  const etag = headerText(res, 'etag');
  if (!etag) return;
  const tagFor = (coding: Coding | undefined): string | undefined =>
    coding ? compressedEtag(etag, coding, settings.options.etag) : etag;
  // The tag that the client sent is evidence, where `likely` is a guess. But a shared cache also sends the tags of
  // variants that this client cannot read.
  const candidates = [likely, undefined, ...(accepted ? settings.codings : [])].flatMap(
    (coding) => tagFor(coding) ?? [],
  );
  const restored = conditions?.firstHeld(candidates) ?? tagFor(likely);
  if (restored === etag) return;
  setEtag(res, restored);
  removeByteHeaders(res);
}

function compressedEtag(etag: string, coding: Coding, mode: EtagMode): string | undefined {
  if (mode === 'remove') return undefined;
  if (mode === 'keep' || !isStrong(etag)) return etag;
  return mode === 'weak' ? `W/${etag}` : withSuffix(etag, coding);
}

function setEtag(res: Response, etag: string | undefined): void {
  if (etag === undefined) res.removeHeader('ETag');
  else res.setHeader('ETag', etag);
}

/** Whether the response may be kept beyond its request. */
export function isShareable(res: Response): boolean {
  const cacheControl = headerText(res, 'cache-control') ?? '';
  return !res.hasHeader('set-cookie') && !/(?:^|,)\s*(?:private|no-store)\s*(?:[,=]|$)/i.test(cacheControl);
}
