// The types of Node middleware.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';

export type Request = IncomingMessage | Http2ServerRequest;
export type Response = ServerResponse | Http2ServerResponse;
/** Express and Connect cut the mount point from `url` and keep the whole in `originalUrl`. */
export type MountedRequest = Request & { originalUrl?: string };
export type NextFunction = (error?: unknown) => void;

// `Middleware` uses none of the aliases above, and the index keeps its own name off the type. With `declaration: true`,
// TypeScript then spells it out. It would otherwise have to name this file, which no entry exports (error TS2883).

/** Middleware for Express, Connect, `node:http` and the `node:http2` compatibility API. */
export type Middleware = {
  call: (
    req: IncomingMessage | Http2ServerRequest,
    res: ServerResponse | Http2ServerResponse,
    // Written as a method, whose parameters are bivariant, so that Fastify's `done` fits although it takes only errors.
    next: { call(error?: unknown): void }['call'],
  ) => void;
}['call'];

declare module 'http' {
  interface ServerResponse {
    /** Sends what has been written so far, without waiting for the automatic flush. Added by `deflate()`. */
    flush(): void;
  }
}

declare module 'http2' {
  interface Http2ServerResponse {
    /** Sends what has been written so far, without waiting for the automatic flush. Added by `deflate()`. */
    flush(): void;
  }
}
