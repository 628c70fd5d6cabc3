// The errors with which a body is refused.
import { STATUS_CODES } from 'node:http';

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
