// The attributes of a request that `setEnvIf` can test.
import { posix } from 'node:path';
import { pathOf } from '../../http/exchange.js';
import { requestHeader, targetOf } from '../exchange.js';
import type { Request } from '../types.js';
import { readFlag } from './get-env.js';

/** The path as Apache's Request_URI has it: decoded, without its query, dot segments or doubled slashes. */
export function requestPath(req: Request): string {
  const target = pathOf(targetOf(req));
  // Unlike decodeURIComponent, this leaves a bad escape as it is and decodes the rest.
  const decoded = target.replace(/(?:%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
  return posix.normalize(decoded);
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
