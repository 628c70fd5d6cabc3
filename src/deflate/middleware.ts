import createDebug from 'debug';
import type { Coding } from '../codecs/codec.js';
import { Conditions } from '../http/etag.js';
import type { ResponseFilter, Rewriter } from '../http/filter.js';
import { declaredLength } from '../http/headers.js';
import { interceptResponse } from '../http/intercept.js';
import { leaveNote } from '../http/locals.js';
import { isHttp2 } from '../http/protocol.js';
import type { Middleware, Request, Response } from '../http/types.js';
import { addVary } from '../http/vary.js';
import { Compressor } from './compressor.js';
import { decide, type Facts } from './decide.js';
import { gatherFacts } from './facts.js';
import { markCompressed, markNotModified } from './headers.js';
import { type SkipReason, Tally } from './notes.js';
import { checkDeflateOptions, type DeflateOptions } from './options.js';
import { Settings } from './settings.js';

const debug = createDebug('mod-deflate');

const FILTER = Symbol('mod-deflate filter');
type FilteredResponse = Response & { [FILTER]?: DeflateFilter };

/**
 * Compresses responses. A later `deflate()` on the same request overrides only the options that it names.
 * @example app.use(deflate());
 */
export function deflate(options: DeflateOptions = {}): Middleware {
  return deflateWith(new Settings(checkDeflateOptions(options)));
}

export function deflateWith(settings: Settings): Middleware {
  return (req, res: FilteredResponse, next) => {
    const earlier = res[FILTER];
    if (!earlier) {
      const filter = new DeflateFilter(req, res, settings);
      interceptResponse(res, filter);
      res[FILTER] = filter;
      return next();
    }
    try {
      earlier.override(settings);
    } catch (conflict) {
      return next(conflict);
    }
    next();
  };
}

/** One response's way from options to decision to headers. */
class DeflateFilter implements ResponseFilter {
  private readonly conditions: Conditions | undefined;
  private facts: Facts | undefined;

  constructor(
    private readonly req: Request,
    private readonly res: Response,
    private settings: Settings,
  ) {
    this.conditions = Conditions.of(req);
    this.hideEtagSuffixes();
    if (res.headersSent) this.skip('headers-sent');
    // HTTP/2 emits `finish` even when the client left before there was anything to decide.
    else if (isHttp2(res)) res.prependListener('finish', () => this.facts ?? this.skip('aborted'));
  }

  override(later: Settings): void {
    if (this.facts) return;
    this.settings = later.over(this.settings);
    this.hideEtagSuffixes();
  }

  claims(size: number | undefined): boolean {
    const { req, res, settings } = this;
    this.facts = gatherFacts(req, res, settings, size);
    const { skipped, varies, coding } = decide(this.facts);
    if (varies) addVary(res, 'Accept-Encoding');
    if (res.statusCode === 304) {
      markNotModified(res, { likely: coding, accepted: this.facts.accepted }, settings, this.conditions);
    }
    if (skipped) this.skip(skipped);
    // Stands only if the client leaves before the body begins.
    else leaveNote(res, 'deflate', { skipped: 'aborted' });
    return !skipped;
  }

  begin(size: number | undefined): Rewriter | undefined {
    const { req, res, facts } = this;
    if (!facts) return undefined;
    const declared = declaredLength(res);
    // The size may be new. `filter` has had its say.
    const decision = decide({ ...facts, size: size ?? facts.size, rejection: () => undefined });
    if (decision.skipped) return this.skip(decision.skipped);
    // With its Content-Length intact, the client can see that such a body is incomplete.
    if (size !== undefined && size < (declared ?? 0) && req.method !== 'HEAD') return this.skip('short-body');
    return this.compress(decision.coding, declared);
  }

  failed(error: Error): number {
    debug('%s %s: failed: %O', this.req.method, this.req.url, error);
    leaveNote(this.res, 'deflate', { skipped: 'error', error });
    return 500;
  }

  private compress(coding: Coding, declared: number | undefined): Rewriter | undefined {
    const { req, res, settings } = this;
    if (debug.enabled) debug('%s %s: %s', req.method, req.url, coding);
    markCompressed(res, coding, settings.options.etag);
    const tally = new Tally(res, coding, settings.options.notes);
    return req.method === 'HEAD' ? undefined : new Compressor(res, settings, coding, tally, declared);
  }

  private skip(reason: SkipReason): undefined {
    if (debug.enabled) debug('%s %s: skipped: %s', this.req.method, this.req.url, reason);
    leaveNote(this.res, 'deflate', { skipped: reason });
  }

  private hideEtagSuffixes(): void {
    const { options, codings } = this.settings;
    this.conditions?.hideSuffixes(options.etag === 'suffix' ? codings : []);
  }
}
