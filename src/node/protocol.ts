// Where HTTP/1 and HTTP/2 differ in how a message ends.
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Request, Response } from './types.js';

export function isHttp2Request(req: Request): req is Http2ServerRequest {
  return req.httpVersionMajor === 2 && 'stream' in req;
}

export function isHttp2(res: Response): res is Http2ServerResponse {
  return res.req?.httpVersionMajor === 2 && 'stream' in res;
}

/** Stops a response so that no client can take the body for complete. */
export function cutConnection(res: Response, error: Error): void {
  // Without an error, the RST_STREAM frame would say NO_ERROR.
  if (isHttp2(res)) return void res.destroy(error);
  // An HTTP/1.0 body ends where the connection does, so only a TCP reset shows that it is incomplete.
  if (res.req?.httpVersion === '1.0') {
    try {
      res.socket?.resetAndDestroy();
    } catch {
      // TLS and Unix sockets have no reset.
    }
  }
  res.destroy();
}
