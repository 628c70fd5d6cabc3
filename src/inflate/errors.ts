// The errors with which a body is refused.
import { STATUS_CODES } from 'node:http';
import { AVAILABLE_CODINGS } from '../codecs/codings.js';
import { warnOnce } from '../util/errors.js';

/** Each coding multiplies the expansion, and holds a window of its own. */
export const MAX_CODINGS = 2;
/** A 415 for a coding says in Accept-Encoding which ones would do (RFC 9110, section 12.5.3). */
export const ACCEPTED_CODINGS = AVAILABLE_CODINGS.join(', ');

const STATUSES = {
  MOD_DEFLATE_CORRUPT: 400,
  MOD_DEFLATE_TRUNCATED: 400,
  MOD_DEFLATE_TOO_LARGE: 413,
  MOD_DEFLATE_RATIO: 413,
  MOD_DEFLATE_UNSUPPORTED: 415,
} as const;

/** Why a body was refused, in the form that the error handlers of Express, Connect and Koa answer with. */
export interface InflateError extends Error {
  code: keyof typeof STATUSES;
  status: number;
  statusCode: number;
  /** The message is safe to show to the client. */
  expose: true;
  headers?: Record<string, string>;
}

export function inflateError(code: InflateError['code'], message: string): InflateError {
  const status = STATUSES[code];
  const error = Object.assign(new Error(message), {
    code,
    status,
    statusCode: status,
    expose: true as const,
  });
  // hapi 21 takes the status only from a Boom error, and answers any other with 500 (`onResError` in @hapi/wreck).
  const output = {
    statusCode: status,
    headers: {},
    payload: { statusCode: status, error: STATUS_CODES[status], message },
  };
  return Object.defineProperties(error, {
    isBoom: { value: true },
    output: { value: output, writable: true },
  });
}

export function tooLargeError(limit: number): InflateError {
  return inflateError('MOD_DEFLATE_TOO_LARGE', `The body inflates past the limit of ${limit} bytes`);
}

export function unsupportedError(names: readonly string[]): InflateError {
  const message = `Content-Encoding "${names.join(', ')}" is not supported: use at most ${MAX_CODINGS} of ${ACCEPTED_CODINGS}`;
  return Object.assign(inflateError('MOD_DEFLATE_UNSUPPORTED', message), {
    headers: { 'Accept-Encoding': ACCEPTED_CODINGS },
  });
}

export function warnOfBodyAlreadyRead(): void {
  warnOnce(
    'MOD_DEFLATE_BODY_ALREADY_READ',
    'an encoded request body was read before inflateRequest() ran, so its limits did not apply; mount it before the body parser',
  );
}
