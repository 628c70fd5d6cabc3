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
  // hapi takes a status only from an error in the form of its own, and answers any other with 500.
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
