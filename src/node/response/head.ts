// Handles the arguments of `writeHead`, and hooks into it.
import { STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http';
import { replaceMethods } from '../../util/methods.js';
import { rawHeaderNames } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { methodsOf } from './methods.js';

const BAD_REASON_CHARACTER = /[^\t\x20-\x7e\x80-\xff]/;

/**
 * Moves the arguments of a `writeHead` call onto the response, where they can be read and edited.
 * Returns false for arguments that Node may refuse, so that the caller can leave them to Node.
 */
export function applyWriteHeadArguments(
  res: Response,
  status: unknown,
  reason: unknown,
  headers: unknown,
): boolean {
  const http2 = isHttp2(res);
  const code = Number(status) | 0;
  if (http2 ? code < 200 || code > 599 : code < 100 || code > 999) return false;

  const fields = typeof reason === 'string' ? headers : (headers ?? reason);
  const list = listOf(fields);
  if (list.length % 2 !== 0) return false;

  if (!http2) {
    const phrase = typeof reason === 'string' ? reason : res.statusMessage;
    if ((phrase && BAD_REASON_CHARACTER.test(phrase)) || !areValid(list)) return false;
    res.statusMessage = typeof reason === 'string' ? reason : phrase || (STATUS_CODES[code] ?? 'unknown');
  }
  res.statusCode = code;

  if (list.length > 0) setHeaders(res, list, Array.isArray(fields));
  return true;
}

/** Returns the headers of a `writeHead` call as a list that alternates names and values. */
function listOf(fields: unknown): unknown[] {
  if (Array.isArray(fields)) return Array.isArray(fields[0]) ? fields.flat() : fields;
  const list: unknown[] = [];
  if (typeof fields === 'object' && fields !== null)
    for (const name of Object.keys(fields)) if (name) list.push(name, Reflect.get(fields, name));
  return list;
}

/**
 * While no header has been set, HTTP/1 writes those of `writeHead` by other rules than `setHeader` has. It keeps none of
 * them if it throws, and it takes more characters in a Content-Disposition (`processHeader` in lib/_http_outgoing.js).
 * One call of `setHeader` would turn those rules off, so all are checked before the first.
 */
function areValid(list: readonly unknown[]): boolean {
  try {
    for (let at = 0; at < list.length; at += 2) {
      const [name, value] = [String(list[at]), list[at + 1]];
      if (value === undefined) return false;
      validateHeaderName(name);
      validateHeaderValue(name, String(value));
    }
    return true;
  } catch {
    return false;
  }
}

/**
 * A name overrides an earlier `setHeader`, but may repeat within an array. With nothing set earlier, HTTP/1 also sends both
 * of an object's keys that differ only in case.
 */
function setHeaders(res: Response, list: readonly unknown[], isArray: boolean): void {
  const keepsRepeats = isArray || (!isHttp2(res) && res.getHeaderNames().length === 0);
  if (isArray) for (let at = 0; at < list.length; at += 2) methodsOf(res).removeHeader(list[at]);
  for (let at = 0; at < list.length; at += 2) {
    const name = String(list[at]);
    const earlier = keepsRepeats ? res.getHeader(name) : undefined;
    const value = earlier === undefined ? list[at + 1] : [earlier, list[at + 1]].flat();
    // A later `appendHeader` grows the stored array, which the caller may give to other responses too.
    methodsOf(res).setHeader(name, Array.isArray(value) ? [...value] : value);
  }
}

/**
 * Bare Node reads the headers at `writeHead`. A held head must not change if the handler later edits one of its arrays.
 */
export function copyArrayHeaders(res: Response): void {
  // Most heads have no array, and listing the raw names is slow.
  if (!res.getHeaderNames().some((name) => Array.isArray(res.getHeader(name)))) return;
  for (const name of rawHeaderNames(res)) {
    const value = res.getHeader(name);
    if (Array.isArray(value)) res.setHeader(name, [...value]);
  }
}

/** Calls `listener` once, when the headers are complete and can still be edited. */
export function beforeHead(res: Response, listener: () => void): void {
  const methods = methodsOf(res);
  const { writeHead } = methods;
  let called = false;
  replaceMethods(methods, {
    writeHead: (status, reason, headers) => {
      if (called || res.headersSent || !applyWriteHeadArguments(res, status, reason, headers)) {
        return writeHead.call(res, status, reason, headers);
      }
      called = true;
      listener();
      return typeof reason === 'string' ? writeHead.call(res, status, reason) : writeHead.call(res, status);
    },
  });
}
