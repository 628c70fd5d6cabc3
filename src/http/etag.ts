// A changed body needs a changed strong ETag (RFC 9110, section 8.8.3), and the handler must never see that tag.
import { setRequestHeader } from './headers.js';
import type { Request } from './types.js';

/** If-Range is left out on purpose: a match would append plain bytes to a compressed download. */
const CONDITIONS = ['if-none-match', 'if-match'] as const;

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;

export function isStrong(etag: string): boolean {
  return !etag.startsWith('W/');
}

/** `"v1"` becomes `"v1-gzip"`. A tag without its quotes is invalid but common, and gets the suffix too. */
export function withSuffix(etag: string, suffix: string): string {
  return etag.endsWith('"') ? `${etag.slice(0, -1)}-${suffix}"` : `${etag}-${suffix}`;
}

/** A request's conditional headers, as the client sent them. */
export class Conditions {
  private readonly sent: (string | undefined)[];

  private hidden = '';

  private constructor(private readonly req: Request) {
    this.sent = CONDITIONS.map((name) => req.headers[name]);
  }

  static of(req: Request): Conditions | undefined {
    return req.headers['if-none-match'] || req.headers['if-match'] ? new Conditions(req) : undefined;
  }

  /** Shows the handler the client's tags without these suffixes. Each call starts from the client's own. */
  hideSuffixes(suffixes: readonly string[]): void {
    // Writing the same again would undo what later middleware has done to these headers.
    if (this.hidden === suffixes.join()) return;
    this.hidden = suffixes.join();
    const strip = (tag: string): string =>
      tag.replace(/-([a-z]+)("?)$/, (all, suffix, quote) => (suffixes.includes(suffix) ? quote : all));
    CONDITIONS.forEach((name, at) => {
      const sent = this.sent[at];
      if (sent)
        setRequestHeader(this.req, name, sent.includes('"') ? sent.replace(ENTITY_TAG, strip) : strip(sent));
    });
  }

  /** The first of `tags` that If-None-Match names, as it is or else weakened by a proxy. */
  firstHeld(tags: readonly string[]): string | undefined {
    const header = this.sent[0] ?? '';
    const held: string[] = header.match(ENTITY_TAG) ?? [header];
    return tags.find((tag) => held.includes(tag)) ?? tags.find((tag) => held.includes(`W/${tag}`));
  }
}
