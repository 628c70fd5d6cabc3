// Whether a response carries content, and which fields describe its bytes. The 200, its trailers, HEAD and 304 all go
// by this file, on every host.
import type { Exchange, Head } from './exchange.js';
import { declaredLength } from './headers.js';

/** Statuses that never have content. 304 is not one of them here, because its headers describe the body of a 200. */
export function isBodiless(status: number): boolean {
  return status < 200 || status === 204 || status === 205;
}

export function carriesContent({ isHead, status }: Exchange): boolean {
  return !isHead && status !== 304 && !isBodiless(status);
}

/**
 * The size of the body that the 200 of a GET has, if that is known. `given` is the size of what the handler has given,
 * once that is complete.
 */
export function contentSize(exchange: Exchange, given: number | undefined): number | undefined {
  if (exchange.status === 304) return undefined;
  // For HEAD, a handler may give the whole body or an empty one.
  if (exchange.isHead) return declaredLength(exchange) ?? (given || undefined);
  return given ?? declaredLength(exchange);
}

/** Fields that hold only for the exact bytes of a body, whether they come as headers or as trailers. */
export const BYTE_FIELDS = [
  'content-length',
  'content-md5',
  'content-digest',
  'repr-digest',
  'digest',
  'accept-ranges',
];

export function isByteField(name: string): boolean {
  return BYTE_FIELDS.includes(name.trim().toLowerCase());
}

/** For a body whose bytes change. The Trailer header stops announcing those fields too. */
export function removeByteHeaders(head: Pick<Head, 'header' | 'setHeader'>): void {
  for (const name of BYTE_FIELDS) head.setHeader(name, undefined);
  const announced = head.header('trailer')?.split(',');
  if (!announced?.some(isByteField)) return;
  const others = announced.filter((name) => !isByteField(name));
  head.setHeader('Trailer', others.join(',').trim() || undefined);
}

const REPRESENTATION_HEADERS = [
  'content-encoding',
  'content-disposition',
  'content-language',
  'content-location',
  'content-range',
  'etag',
  'last-modified',
  'expires',
  'trailer',
  'transfer-encoding',
];

/** For a response whose body we replace with an error. It keeps its cookies, CORS and security headers. */
export function describeErrorText(head: Pick<Head, 'setHeader'>, text: string): void {
  for (const name of [...BYTE_FIELDS, ...REPRESENTATION_HEADERS]) head.setHeader(name, undefined);
  head.setHeader('Content-Type', 'text/plain; charset=utf-8');
  head.setHeader('Content-Length', String(Buffer.byteLength(text)));
  head.setHeader('Cache-Control', 'no-store');
}
