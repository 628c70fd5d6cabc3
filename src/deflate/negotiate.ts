import Negotiator from 'negotiator';
import type { Coding } from '../codecs/codec.js';

/** Picks the coding for an Accept-Encoding header, or none for a plain response. */
export type Negotiate = (acceptEncoding: string | undefined) => Coding | undefined;

/** Real clients send a handful of different headers. The bounds are for those that do not. */
const MOST_REMEMBERED = 64;
const LONGEST_REMEMBERED = 256;

/** RFC 9110, section 12.5.3: the client's q-values win, and the order of `offered` breaks ties. */
export function negotiator(offered: readonly Coding[], assumed: Coding | undefined): Negotiate {
  const preferred = [...offered, 'identity'];
  const remembered = new Map<string, Coding | undefined>();

  return (header) => {
    if (!header) return assumed;
    if (remembered.has(header)) return remembered.get(header);
    // x-gzip is another name for gzip (section 8.4.1.3).
    const headers = { 'accept-encoding': header.replace(/(^|,)\s*x-(?=gzip\s*(?:[;,]|$))/gi, '$1') };
    const best = new Negotiator({ headers }).encoding(preferred, { preferred });
    const coding = offered.find((each) => each === best);
    if (remembered.size >= MOST_REMEMBERED) remembered.clear();
    if (header.length <= LONGEST_REMEMBERED) remembered.set(header, coding);
    return coding;
  };
}
