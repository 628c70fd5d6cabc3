// The Koa entry: wraps each middleware of the main entry for Koa 2 and 3.

import { OFF, Settings } from './deflate/settings.js';
import main from './index.js';
import { filterOf } from './node/deflate.js';
import { mirrorNotes } from './node/exchange.js';
import type { MountedRequest, Middleware as NodeMiddleware, Request, Response } from './node/types.js';
import { assertHost } from './util/mounting.js';

/** `beforeNext` runs once `middleware` has done its part. */
function adapt(middleware: NodeMiddleware, beforeNext?: (ctx: entry.Context) => void): entry.Middleware {
  const adapted: entry.Middleware = (ctx, next) => {
    assertHost(ctx, 'koa');
    mirrorNotes(ctx.res, ctx);
    ctx.req.originalUrl ??= ctx.originalUrl;
    let isPending = true;
    let hasCalledNext = false;
    // `inflateRequest` may report an error later, while Koa waits for a body that will not end.
    return new Promise((resolve, reject) => {
      middleware(ctx.req, ctx.res, (error) => {
        hasCalledNext = true;
        beforeNext?.(ctx);
        if (!error) next().then(resolve, reject);
        else if (isPending) reject(error);
        else if (error instanceof Error) ctx.onerror(error);
      });
      // The middleware has answered by itself, with a dictionary.
      if (!hasCalledNext && ctx.res.headersSent) resolve(undefined);
    }).finally(() => {
      isPending = false;
    });
  };
  return Object.defineProperty(adapted, 'name', { value: middleware.name });
}

function forKoa<Args extends unknown[]>(factory: (...args: Args) => NodeMiddleware) {
  return (...args: Args): entry.Middleware => adapt(factory(...args));
}

/** The request's flags. Takes the context or its `req`. */
function getEnv(source: entry.Context | Request): Map<string, string> {
  return main.getEnv('rawHeaders' in source ? source : source.req);
}

const ANY_TYPE = new Settings({ types: ['*/*'], filter: undefined });

/** `ctx.compress` means what it does with koa-compress. */
function followContext(ctx: entry.Context & { compress?: unknown }): void {
  filterOf(ctx.res)?.beforeDecision(() =>
    typeof ctx.compress === 'boolean' ? { settings: ctx.compress ? ANY_TYPE : OFF } : undefined,
  );
}

const deflate = (options?: main.DeflateOptions): entry.Middleware =>
  adapt(main.deflate(options), followContext);
const callable = Object.assign(deflate, { filter: main.filter });

const entry = Object.assign(callable, {
  default: callable,
  deflate: callable,
  getEnv,
  setEnv: forKoa(main.setEnv),
  setEnvIf: forKoa(main.setEnvIf),
  browserMatch: forKoa(main.browserMatch),
  appendVary: forKoa(main.appendVary),
  inflateRequest: forKoa(main.inflateRequest),
  inflateResponse: forKoa(main.inflateResponse),
});

declare namespace entry {
  /** The part of Koa's context that is needed here. */
  export interface Context {
    req: MountedRequest;
    res: Response;
    originalUrl: string;
    state: object;
    onerror(error: Error): void;
  }

  export type Middleware = (ctx: Context, next: () => Promise<unknown>) => Promise<unknown>;

  export type AppendVaryOptions = main.AppendVaryOptions;
  export type Coding = main.Coding;
  export type DeflateNotes = main.DeflateNotes;
  export type DeflateOptions = main.DeflateOptions;
  export type DictionaryOptions = main.DictionaryOptions;
  export type InflateError = main.InflateError;
  export type InflateNotes = main.InflateNotes;
  export type InflateOptions = main.InflateOptions;
  export type InflateResponseOptions = main.InflateResponseOptions;
  export type ResponseMessage = main.ResponseMessage;
  export type SkipReason = main.SkipReason;
}

export = entry;
