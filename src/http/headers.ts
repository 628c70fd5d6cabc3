import type { Request, Response } from './types.js';

/** A response header as one string, whether it was set as a string, a number or an array. */
export function headerText(res: Response, name: string): string | undefined {
  const value: unknown = res.getHeader(name);
  if (value === undefined || typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : String(value);
}

/** The declared Content-Length, if it is a valid one. */
export function declaredLength(res: Response): number | undefined {
  const text = headerText(res, 'content-length');
  return text !== undefined && /^\s*\d+\s*$/.test(text) ? Number(text) : undefined;
}

/** A Content-Type in lower case and without parameters. */
export function mediaType(res: Response): string | undefined {
  const text = headerText(res, 'content-type');
  if (!text) return undefined;
  const end = text.search(/[;,]/);
  return (end < 0 ? text : text.slice(0, end)).trim().toLowerCase();
}

/** The codings of a Content-Encoding in the order they were applied, without `identity`. */
export function contentCodings(header: string | undefined): string[] {
  if (!header) return [];
  return header
    .split(',')
    .map((coding) => coding.trim().toLowerCase())
    .filter((coding) => coding !== '' && coding !== 'identity');
}

export function forbidsTransform(res: Response): boolean {
  const header = headerText(res, 'cache-control');
  return header !== undefined && /(?:^|,)\s*no-transform\s*(?:,|$)/i.test(header);
}

/** Statuses that never have content. 304 is apart: its headers describe a body that the client holds. */
export function isBodiless(status: number): boolean {
  return status < 200 || status === 204 || status === 205;
}

/** Ranges count the bytes as coded (RFC 9110, section 14.1.2), so a part cannot change its coding. */
export function isPartial(res: Response): boolean {
  return res.statusCode === 206 || res.hasHeader('content-range');
}

/** Headers that hold only for the exact bytes of a body. */
export const BYTE_HEADERS = ['content-length', 'content-md5', 'content-digest', 'repr-digest', 'digest'];

export function removeByteHeaders(res: Response): void {
  for (const name of BYTE_HEADERS) res.removeHeader(name);
  res.removeHeader('accept-ranges');
}

/** Sets or removes a request header in all three views of it: proxies and adapters read the raw ones. */
export function setRequestHeader(req: Request, name: string, value: string | undefined): void {
  if (req.headers[name] === value) return;
  // Node derives this view lazily from the original number of raw headers, so read it before they change.
  const distinct = 'headersDistinct' in req ? req.headersDistinct : {};
  const raw = req.rawHeaders;
  let spelling = name;
  for (let at = raw.length - 2; at >= 0; at -= 2) {
    if (raw[at]?.toLowerCase() === name) spelling = raw.splice(at, 2)[0] ?? name;
  }
  if (value === undefined) {
    delete req.headers[name];
    delete distinct[name];
  } else {
    req.headers[name] = value;
    distinct[name] = [value];
    raw.push(spelling, value);
  }
}
