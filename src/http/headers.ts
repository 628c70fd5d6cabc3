// What HTTP says of a response's status and headers.
import vary from 'vary';
import type { Head } from './exchange.js';

/** The declared Content-Length, if it is a valid one. */
export function declaredLength(head: Head): number | undefined {
  const text = head.header('content-length');
  return text !== undefined && /^\s*\d+\s*$/.test(text) ? Number(text) : undefined;
}

/** A Content-Type in lower case and without parameters. */
export function mediaType(contentType: string | undefined): string | undefined {
  if (!contentType) return undefined;
  const end = contentType.search(/[;,]/);
  return (end < 0 ? contentType : contentType.slice(0, end)).trim().toLowerCase();
}

export const EVENT_STREAM = 'text/event-stream';

/** The codings of a Content-Encoding in the order they were applied, without `identity`. */
export function contentCodings(header: string | undefined): string[] {
  if (!header) return [];
  return header
    .split(',')
    .map((coding) => coding.trim().toLowerCase())
    .filter((coding) => coding !== '' && coding !== 'identity');
}

export function forbidsTransform(head: Head): boolean {
  const header = head.header('cache-control');
  return header !== undefined && /(?:^|,)\s*no-transform\s*(?:,|$)/i.test(header);
}

/**
 * A signature may cover the digest, the length or the coding, as a header or as a trailer (RFC 9421, section 2.1). The
 * drafts before it had no Signature-Input.
 */
export function isSigned(head: Head): boolean {
  const hasHeader = head.header('signature-input') !== undefined || head.header('signature') !== undefined;
  return hasHeader || /(?:^|,)\s*signature\b/i.test(head.header('trailer') ?? '');
}

export function isPrivate(head: Head): boolean {
  return /(?:^|,)\s*(?:private|no-store)\s*(?:[,=]|$)/i.test(head.header('cache-control') ?? '');
}

/** Whether Cache-Control says that the response is the same for every user. */
export function isPublic(head: Head): boolean {
  return /(?:^|,)\s*(?:public|s-maxage|immutable)\s*(?:[,=]|$)/i.test(head.header('cache-control') ?? '');
}

/** A range counts coded bytes (RFC 9110, section 14.1.2), so the coding of a partial response must not change. */
export function isPartial(head: Head): boolean {
  return head.status === 206 || head.header('content-range') !== undefined;
}

/** For a Range or a Content-Range. APIs also use those for a page of a list, as in `items=0-9`, which is a whole body. */
export function countsBytes(range: string | undefined): boolean {
  return /^\s*bytes\b/i.test(range ?? '');
}

/** Adds `field` to Vary, unless it or `*` is there. */
export function addVary(head: Head, field: string): void {
  const current = head.header('vary');
  head.setHeader('Vary', current ? vary.append(current, field) : field);
}
