// Handles the arguments of `writeHead`, and hooks into it.
import { STATUS_CODES } from 'node:http';
import { replaceMethods } from '../../util/methods.js';
import { rawHeaderNames } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { methodsOf } from './methods.js';

const BAD_REASON_CHARACTER = /[^\t\x20-\x7e\x80-\xff]/;

/**
 * Moves the arguments of a `writeHead` call onto the response, where they can be read and edited.
 * Returns false for arguments that Node refuses, so that the caller can let it throw its own error.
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
  if (Array.isArray(fields) && !Array.isArray(fields[0]) && fields.length % 2 !== 0) return false;

  if (!http2) {
    const phrase = typeof reason === 'string' ? reason : res.statusMessage;
    if (phrase && BAD_REASON_CHARACTER.test(phrase)) return false;
    res.statusMessage = typeof reason === 'string' ? reason : phrase || (STATUS_CODES[code] ?? 'unknown');
  }
  res.statusCode = code;

  if (Array.isArray(fields)) replaceHeaders(res, Array.isArray(fields[0]) ? fields.flat() : fields);
  else if (typeof fields === 'object' && fields !== null) setHeaders(res, fields);
  return true;
}

function setHeaders(res: Response, fields: object): void {
  // With nothing set earlier, HTTP/1 sends both of two names that differ only in case.
  const keepsBoth = !isHttp2(res) && res.getHeaderNames().length === 0;
  for (const [name, value] of Object.entries(fields)) {
    if (!name) continue;
    if (keepsBoth && res.hasHeader(name)) methodsOf(res).setHeader(name, [res.getHeader(name), value].flat());
    else methodsOf(res).setHeader(name, value);
  }
}

/** `list` alternates names and values. A name overrides an earlier `setHeader`, but may repeat within the list. */
function replaceHeaders(res: Response, list: unknown[]): void {
  const methods = methodsOf(res);
  for (let at = 0; at < list.length; at += 2) methods.removeHeader(list[at]);
  for (let at = 0; at < list.length; at += 2) {
    const value = list[at + 1];
    // Appending grows the stored array, which must not be the caller's.
    methods.appendHeader(list[at], Array.isArray(value) ? [...value] : value);
  }
}

/**
 * Bare Node reads the headers at `writeHead`. A held head must not change if the handler later edits one of its arrays.
 */
export function copyArrayHeaders(res: Response): void {
  if (!Object.values(res.getHeaders()).some(Array.isArray)) return;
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
