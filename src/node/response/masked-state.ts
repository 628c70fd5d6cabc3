import { replaceMethods } from '../../util/methods.js';
import { isAboutToDrain, isClosed, showHeadAsWritten } from '../internals.js';
import { isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import { headersSentError } from './errors.js';
import { methodsOf } from './methods.js';
import type { PendingBody } from './pending-body.js';

/** What one wrapper has accepted from the handler and not passed on. */
export interface MaskedWriter {
  readonly holdsHead: boolean;
  readonly holdsEnd: boolean;
  /** Absent once calls go straight through. */
  readonly heldBody: PendingBody | undefined;
}

const MASKED_STATE = Symbol('mod-deflate masked');
type MaskedResponse = Response & { [MASKED_STATE]?: MaskedState };

/**
 * Makes a response look as if Node had received all that the wrappers withhold. One serves all wrappers of a
 * response. `finished` is left alone: Node reads it to decide on `drain`, and on connections that it may close.
 */
export class MaskedState {
  hasTrailers = false;
  /** From the handler's side down. A wrapper joins before it passes the head on, which gives that order. */
  private readonly layers: MaskedWriter[] = [];
  /** The first layer that the running code can see. */
  private firstVisible = 0;
  /** Stands in for the prototype where the host assigns a property, as Deno and mocks do. */
  readonly actual: object;

  static join(res: MaskedResponse, layer: MaskedWriter): MaskedState {
    res[MASKED_STATE] ??= new MaskedState(res);
    res[MASKED_STATE].layers.push(layer);
    showHeadAsWritten(res, res[MASKED_STATE].holds('holdsHead'));
    return res[MASKED_STATE];
  }

  private constructor(private readonly res: Response) {
    this.actual = Object.getPrototypeOf(res);
    for (const name of MASKED) {
      const own = Object.getOwnPropertyDescriptor(res, name);
      if (own) this.actual = Object.create(this.actual, { [name]: own });
    }
    Object.defineProperties(res, ACCESSORS);
    const methods = methodsOf(res);
    const { setHeader, appendHeader, removeHeader, addTrailers } = methods;
    const refuseIfHeld = (verb: string): void => {
      if (this.holds('holdsHead')) throw headersSentError(res, verb);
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
      addTrailers: (trailers) => {
        this.hasTrailers = true;
        return addTrailers.call(res, trailers);
      },
    });
  }

  holds(what: 'holdsHead' | 'holdsEnd'): boolean {
    return this.layers.some((layer, at) => at >= this.firstVisible && layer[what]);
  }

  get heldBody(): PendingBody | undefined {
    return this.layers.find((layer, at) => at >= this.firstVisible && layer.heldBody)?.heldBody;
  }

  /** A closed HTTP/2 response ignores a head that we accepted while it was open. */
  get hasLostHead(): boolean {
    return this.firstVisible === 0 && isClosed(this.res);
  }

  /** Runs `call` with the state that code below `layer` should see. */
  below<T>(layer: MaskedWriter, call: () => T): T {
    const outer = this.firstVisible;
    this.setFirstVisible(this.layers.indexOf(layer) + 1);
    try {
      return call();
    } finally {
      this.setFirstVisible(outer);
    }
  }

  private setFirstVisible(firstVisible: number): void {
    this.firstVisible = firstVisible;
    showHeadAsWritten(this.res, this.holds('holdsHead'));
  }
}

function actual(res: MaskedResponse, name: string): unknown {
  return Reflect.get(res[MASKED_STATE]?.actual ?? {}, name, res);
}

function actuallyNeedsDrain(res: Response): boolean {
  // Node 20 has the flag on the HTTP/2 stream only.
  return isHttp2(res) ? res.stream.writableNeedDrain : actual(res, 'writableNeedDrain') === true;
}

// Shared functions, because per-response getters would give every response a shape of its own.
const GETTERS: Record<string, (this: MaskedResponse) => unknown> = {
  headersSent() {
    return (
      this[MASKED_STATE]?.holds('holdsHead') || actual(this, 'headersSent') || this[MASKED_STATE]?.hasLostHead
    );
  },
  writableEnded() {
    return this[MASKED_STATE]?.holds('holdsEnd') || actual(this, 'writableEnded');
  },
  writableNeedDrain() {
    return this[MASKED_STATE]?.heldBody?.needsDrain ?? actuallyNeedsDrain(this);
  },
  writableLength() {
    const queued = Number(actual(this, 'writableLength'));
    return isAboutToDrain(queued, actuallyNeedsDrain(this))
      ? 0
      : queued + (this[MASKED_STATE]?.heldBody?.writableLength ?? 0);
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
