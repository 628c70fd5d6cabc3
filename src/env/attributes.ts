import { posix } from 'node:path';
import type { Request } from '../http/types.js';
import { readFlag } from './flags.js';

/** Express and Connect cut the mount point from `url` and keep the whole in `originalUrl`. */
export type MountedRequest = Request & { originalUrl?: string };

/** The path as Apache's Request_URI has it: decoded, without its query, dot segments or doubled slashes. */
export function requestPath(req: MountedRequest): string {
  const target = (req.originalUrl ?? req.url ?? '/').replace(/^[a-z][a-z\d+.-]*:\/\/[^/?#]*|[?#].*/gi, '');
  // Unlike decodeURIComponent, this leaves a bad escape as it is and decodes the rest.
  const decoded = target.replace(/(?:%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
  return posix.normalize(decoded || '/');
}

export function requestHeader(req: Request, name: string): string | undefined {
  const value: unknown = req.headers[name] ?? (name === 'host' ? req.headers[':authority'] : undefined);
  // A name such as "constructor" finds something that is no header.
  return typeof value === 'string' ? value : Array.isArray(value) ? value.join(', ') : undefined;
}

/** A dual-stack socket reports an IPv4 address in IPv6 form. */
export function plainAddress(address: string | undefined): string | undefined {
  return address?.replace(/^::ffff:(?=\d+\.)/, '');
}

const SPECIAL_ATTRIBUTES = new Map<string, (req: Request) => string | undefined>([
  ['request_uri', requestPath],
  ['request_method', (req) => req.method],
  ['request_protocol', (req) => `HTTP/${req.httpVersion}`],
  ['remote_addr', (req) => plainAddress(req.socket?.remoteAddress)],
]);

/** Reads a special attribute, or else a header, or else a flag. As in Apache, an absent one is empty. */
export function attributeReader(attribute: string): (req: Request) => string {
  const name = attribute.toLowerCase();
  const read =
    SPECIAL_ATTRIBUTES.get(name) ?? ((req) => requestHeader(req, name) ?? readFlag(req, attribute));
  return (req) => read(req) ?? '';
}
