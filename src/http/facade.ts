import type { Backlog } from './backlog.js';
import { methodsOf } from './methods.js';
import { headersSentError } from './node-errors.js';
import { isHttp2 } from './protocol.js';
import type { Response } from './types.js';

/** What one wrapper has accepted from the handler and not passed on. */
export interface Withheld {
  readonly holdsHead: boolean;
  /** Absent once calls go straight through. */
  readonly backlog: Backlog | undefined;
}

const FACADE = Symbol('mod-deflate facade');
type FacedResponse = Response & { [FACADE]?: Facade };

/**
 * Makes a response look as if Node had received all that the wrappers withhold. One serves all wrappers of a
 * response. `finished` is left alone: Node's server reads it to find connections that it may close.
 */
export class Facade {
  hasTrailers = false;
  /** A closed HTTP/2 response ignores a head or an end that we accepted while it was open. */
  lostHead = false;
  lostEnd = false;
  /** From the handler's side down. A wrapper joins before it passes the head on, which gives that order. */
  private readonly layers: Withheld[] = [];
  /** The first layer that the running code can see. */
  private viewpoint = 0;

  static join(res: FacedResponse, layer: Withheld): Facade {
    res[FACADE] ??= new Facade(res);
    res[FACADE].layers.push(layer);
    return res[FACADE];
  }

  private constructor(res: Response) {
    Object.defineProperties(res, ACCESSORS);
    const methods = methodsOf(res);
    const { setHeader, appendHeader, removeHeader, addTrailers, _implicitHeader } = methods;
    const refuseIfHeld = (verb: string): void => {
      if (this.holdsHead) throw headersSentError(res, verb);
    };
    methods.setHeader = (name, value) => {
      refuseIfHeld('set');
      return setHeader.call(res, name, value);
    };
    methods.appendHeader = (name, value) => {
      refuseIfHeld('append');
      return appendHeader.call(res, name, value);
    };
    methods.removeHeader = (name) => {
      refuseIfHeld('remove');
      return removeHeader.call(res, name);
    };
    methods.addTrailers = (trailers) => {
      this.hasTrailers = true;
      return addTrailers.call(res, trailers);
    };
    // express-session looks past `headersSent` and calls this, which would count as a second writeHead.
    if (_implicitHeader) {
      methods._implicitHeader = () => {
        if (!this.holdsHead) _implicitHeader.call(res);
      };
    }
  }

  get holdsHead(): boolean {
    return this.layers.some((layer) => layer.holdsHead);
  }

  get backlog(): Backlog | undefined {
    return this.layers.find((layer, at) => at >= this.viewpoint && layer.backlog)?.backlog;
  }

  /** Runs `call` with the state that code below `layer` should see. */
  below<T>(layer: Withheld, call: () => T): T {
    const outer = this.viewpoint;
    this.viewpoint = this.layers.indexOf(layer) + 1;
    try {
      return call();
    } finally {
      this.viewpoint = outer;
    }
  }
}

function actual(res: Response, name: string): unknown {
  return Reflect.get(Object.getPrototypeOf(res), name, res);
}

function actuallyNeedsDrain(res: Response): boolean {
  // Node 20 has the flag on the HTTP/2 stream only.
  return isHttp2(res) ? res.stream.writableNeedDrain : actual(res, 'writableNeedDrain') === true;
}

// Shared functions, because per-response getters would give every response a shape of its own.
const ACCESSORS: PropertyDescriptorMap & ThisType<FacedResponse> = {
  headersSent: {
    configurable: true,
    get(this: FacedResponse): unknown {
      return this[FACADE]?.holdsHead || this[FACADE]?.lostHead || actual(this, 'headersSent');
    },
  },
  writableEnded: {
    configurable: true,
    get(this: FacedResponse): unknown {
      return this[FACADE]?.backlog?.ended ?? (this[FACADE]?.lostEnd || actual(this, 'writableEnded'));
    },
  },
  writableNeedDrain: {
    configurable: true,
    get(this: FacedResponse): boolean {
      const backlog = this[FACADE]?.backlog;
      return backlog ? backlog.needsDrain && !backlog.ended : actuallyNeedsDrain(this);
    },
  },
  writableLength: {
    configurable: true,
    get(this: FacedResponse): number {
      const queued = Number(actual(this, 'writableLength'));
      // Node 24 emits the `drain` that we are waiting for only if this reads zero.
      if (queued === 0 && actuallyNeedsDrain(this)) return 0;
      return queued + (this[FACADE]?.backlog?.length ?? 0);
    },
  },
};
