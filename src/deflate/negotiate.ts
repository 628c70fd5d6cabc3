import accepts from 'accepts';
import { CODINGS, type Coding } from '../codecs/codec.js';

/** What an Accept-Encoding header allows. */
export interface Acceptance {
  /** None for a plain response. */
  readonly best: Coding | undefined;
  /** Only gzip and deflate can drop their context while a stream is idle, so for events gzip wins a tie. */
  readonly bestForEvents: Coding | undefined;
  /** Every coding that the client can read, on offer or not. */
  readonly readable: readonly Coding[];
  /** A wildcard does not count: a client that cannot know the coding has no dictionary for it. */
  readonly namesDcz: boolean;
}

export type Negotiate = (acceptEncoding: string | undefined) => Acceptance;

/** Real clients send a handful of different headers. The bounds are for those that do not. */
const MOST_REMEMBERED = 64;
const LONGEST_REMEMBERED = 256;

/** RFC 9110, section 12.5.3: the client's q-values win, and the order of `offered` breaks ties. */
export function negotiator(offered: readonly Coding[], assumed: Coding | undefined): Negotiate {
  const unstated: Acceptance = {
    best: assumed,
    bestForEvents: assumed,
    readable: assumed ? [assumed] : [],
    namesDcz: false,
  };
  const gzipFirst = offered.toSorted((a, b) => Number(b === 'gzip') - Number(a === 'gzip'));
  const remembered = new Map<string, Acceptance>();

  return (header) => {
    if (!header) return unstated;
    let acceptance = remembered.get(header);
    if (!acceptance) {
      const members = membersOf(header);
      acceptance = {
        best: pick(members, offered),
        bestForEvents: pick(members, gzipFirst),
        readable: CODINGS.filter((coding) => firstAccepted(members, [coding])),
        namesDcz:
          firstAccepted(
            members.filter(({ name }) => name === 'dcz'),
            ['dcz'],
          ) !== false,
      };
      if (remembered.size >= MOST_REMEMBERED) remembered.clear();
      if (header.length <= LONGEST_REMEMBERED) remembered.set(header, acceptance);
    }
    return acceptance;
  };
}

/** The header as if the client had refused zstd and dcz. */
export function withoutZstd(header: string): string {
  const others = membersOf(header).filter(({ name }) => name !== 'zstd' && name !== 'dcz');
  return [...others.map(({ text }) => text), 'zstd;q=0'].join();
}

interface Member {
  readonly name: string;
  readonly text: string;
}

function membersOf(header: string): Member[] {
  return header.split(',').map((member) => {
    // x-gzip is another name for gzip (section 8.4.1.3).
    const text = member
      .trim()
      .toLowerCase()
      .replace(/^x-(?=gzip(?:[\s;]|$))/, '');
    return { name: text.split(/[\s;]/, 1)[0] ?? '', text };
  });
}

function pick(members: readonly Member[], offered: readonly Coding[]): Coding | undefined {
  const best = firstAccepted(members, [...offered, 'identity']);
  return offered.find((coding) => coding === best);
}

/** `accepts` breaks ties by the order of the header, so it gets the members in ours. */
function firstAccepted(members: readonly Member[], names: readonly string[]): string | false {
  const sorted = members.toSorted((a, b) => names.indexOf(a.name) - names.indexOf(b.name));
  return accepts({ headers: { 'accept-encoding': sorted.map(({ text }) => text).join() } }).encodings(names);
}
