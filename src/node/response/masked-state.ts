// While a writer holds the head, chunks or the end, Node has not received them. This module overrides `headersSent`,
// `writableEnded`, `writableLength` and `writableNeedDrain`, so that the handler sees what it would on bare Node. It
// also wraps the methods whose effect depends on that state, such as `setHeader` and `cork`.
import { OutgoingMessage } from 'node:http';
import { replaceMethods } from '../../util/methods.js';
import { isAboutToDrain, isClosed, showHeadAsWritten } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { headersSentError } from './errors.js';
import { methodsOf } from './methods.js';
import type { PendingBody } from './pending-body.js';

/** What one writer has accepted from the handler and not passed on. */
export interface MaskedWriter {
  readonly holdsHead: boolean;
  /** The handler has called `end`. */
  readonly hasEnded: boolean;
  /** `writableEnded` must be true, whatever Node says. */
  readonly appearsEnded: boolean;
  /** Undefined once the writer holds nothing. */
  readonly heldBody: PendingBody | undefined;
}

const MASKED_STATE = Symbol('mod-deflate masked');
type MaskedResponse = Response & { [MASKED_STATE]?: MaskedState };

/**
 * One instance serves all writers of a response; there are two if it is both inflated and compressed. `finished` is not
 * masked, because Node reads it to decide on `drain` and on which connections are idle.
 */
export class MaskedState {
  /** Ordered from the handler towards the socket, since a writer joins before it passes the head on. */
  private readonly writers: MaskedWriter[] = [];
  /** The index of the first writer whose held state the running code should see. It is 0 for the handler. */
  private firstVisible = 0;
  /**
   * Where the real values are read. This is the prototype, plus any own properties, which Deno 2.5 and node-mocks-http
   * have.
   */
  readonly actual: object;

  static isOn(res: MaskedResponse): boolean {
    return res[MASKED_STATE] !== undefined;
  }

  static join(res: MaskedResponse, writer: MaskedWriter): MaskedState {
    res[MASKED_STATE] ??= new MaskedState(res);
    res[MASKED_STATE].writers.push(writer);
    showHeadAsWritten(res, res[MASKED_STATE].anyWriter('holdsHead'));
    return res[MASKED_STATE];
  }

  private constructor(readonly res: Response) {
    this.actual = Object.getPrototypeOf(res);
    for (const name of MASKED) {
      const own = Object.getOwnPropertyDescriptor(res, name);
      if (own) this.actual = Object.create(this.actual, { [name]: own });
    }
    Object.defineProperties(res, ACCESSORS);
    const methods = methodsOf(res);
    const { setHeader, appendHeader, removeHeader, addTrailers, cork, uncork } = methods;
    const refuseIfHeld = (verb: string): void => {
      if (this.anyWriter('holdsHead')) throw headersSentError(res, verb);
    };
    replaceMethods(methods, {
      setHeader: (name, value) => {
        refuseIfHeld('set');
        return setHeader.call(res, name, value);
      },
      appendHeader: (name, value) => {
        refuseIfHeld('append');
        return appendHeader.call(res, name, value);
      },
      removeHeader: (name) => {
        refuseIfHeld('remove');
        return removeHeader.call(res, name);
      },
      // Bare HTTP/1 has sent its trailers with `end`, so later ones are only checked.
      addTrailers: (trailers) =>
        addTrailers.call(this.anyWriter('hasEnded') && !isHttp2(res) ? new OutgoingMessage() : res, trailers),
      // Bare Node has sent the body with `end`, so a later cork holds nothing back.
      cork: () => {
        if (!this.anyWriter('hasEnded')) cork?.call(res);
      },
      // We remove all corks at `end`. From Node 22 on, one more `uncork` would hold our output back for ever.
      uncork: () => {
        if (res.writableCorked !== 0) uncork?.call(res);
      },
    });
  }

  anyWriter(what: 'holdsHead' | 'hasEnded' | 'appearsEnded'): boolean {
    return this.writers.some((writer, at) => at >= this.firstVisible && writer[what]);
  }

  get heldBody(): PendingBody | undefined {
    return this.writers.find((writer, at) => at >= this.firstVisible && writer.heldBody)?.heldBody;
  }

  /**
   * A closed HTTP/2 response ignores the head that we pass on, although the handler wrote it while the response was
   * open.
   */
  get hasDroppedHead(): boolean {
    return this.firstVisible === 0 && isClosed(this.res);
  }

  /** Runs `call` with the state that code below `writer` should see. */
  below<T>(writer: MaskedWriter, call: () => T): T {
    const outer = this.firstVisible;
    this.setFirstVisible(this.writers.indexOf(writer) + 1);
    try {
      return call();
    } finally {
      this.setFirstVisible(outer);
    }
  }

  private setFirstVisible(firstVisible: number): void {
    this.firstVisible = firstVisible;
    showHeadAsWritten(this.res, this.anyWriter('holdsHead'));
  }
}

/**
 * Returns undefined if `view` must show the real state. hijackresponse, when mounted before us, pipes into a Proxy of the
 * response whose `write` is Node's. If that showed our `writableNeedDrain`, the pipe would wait for a `drain` for ever.
 */
function maskOf(view: MaskedResponse): MaskedState | undefined {
  const state = view[MASKED_STATE];
  return state?.res === view || state?.res.write === view.write ? state : undefined;
}

function actual(res: MaskedResponse, name: string): unknown {
  return Reflect.get(res[MASKED_STATE]?.actual ?? {}, name, res);
}

function actuallyNeedsDrain(res: Response): boolean {
  // Node 20 and 22 have this flag only on the HTTP/2 stream, and not on the response (nodejs/node#63000).
  return isHttp2(res) ? res.stream.writableNeedDrain : actual(res, 'writableNeedDrain') === true;
}

// The getters are shared, because separate ones would give every response a hidden class of its own in V8.
const GETTERS: Record<string, (this: MaskedResponse) => unknown> = {
  headersSent() {
    return (
      maskOf(this)?.anyWriter('holdsHead') || actual(this, 'headersSent') || maskOf(this)?.hasDroppedHead
    );
  },
  writableEnded() {
    return maskOf(this)?.anyWriter('appearsEnded') || actual(this, 'writableEnded');
  },
  writableNeedDrain() {
    return maskOf(this)?.heldBody?.needsDrain ?? actuallyNeedsDrain(this);
  },
  writableLength() {
    const queued = Number(actual(this, 'writableLength'));
    return isAboutToDrain(queued, actuallyNeedsDrain(this))
      ? 0
      : queued + (maskOf(this)?.heldBody?.writableLength ?? 0);
  },
};

const MASKED = Object.keys(GETTERS);
const ACCESSORS: PropertyDescriptorMap = {};
for (const name of MASKED) {
  ACCESSORS[name] = {
    configurable: true,
    get: GETTERS[name],
    set(this: MaskedResponse, value: unknown) {
      const holder = this[MASKED_STATE]?.actual;
      if (holder && holder !== Object.getPrototypeOf(this)) Reflect.set(holder, name, value);
    },
  };
}
