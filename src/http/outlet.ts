import { Backlog } from './backlog.js';
import type { Downstream } from './downstream.js';
import { Facade, type Withheld } from './facade.js';
import { detachHeaders } from './head.js';
import type { Callback } from './methods.js';
import { isHttp2 } from './protocol.js';
import type { Response } from './types.js';

/** A relay's way down. It holds the head until something needs it, and hides from the handler that it does. */
export class Outlet implements Withheld {
  holdsHead = true;
  /** The handler called `writeHead`, so the layers below get that call too. An implied head they can still edit. */
  isHeadExplicit = false;
  /** Absent once the relay has stepped aside and Node answers the handler again. */
  backlog: Backlog | undefined = new Backlog();

  private readonly status: number;
  private readonly reason: string | undefined;
  private facade: Facade | undefined;

  constructor(
    private readonly res: Response,
    private readonly below: Downstream,
  ) {
    this.status = res.statusCode;
    this.reason = isHttp2(res) ? undefined : res.statusMessage;
  }

  get isShared(): boolean {
    return this.below.isWrapped;
  }

  get needsDrain(): boolean {
    return this.down(() => this.res.writableNeedDrain);
  }

  /** A response that is done within one call of the handler's never pays for this. */
  conceal(): void {
    if (this.facade) return;
    if (this.holdsHead) detachHeaders(this.res);
    this.facade = Facade.join(this.res, this);
  }

  editHead<T>(edit: () => T): T {
    this.holdsHead = false;
    try {
      return edit();
    } finally {
      this.holdsHead = true;
    }
  }

  /** Gives a whole body its length, unless it needs chunked framing, as trailers do on HTTP/1. */
  declareLength(length: number): void {
    const { res } = this;
    const hasTrailers = !isHttp2(res) && (res.hasHeader('trailer') || this.facade?.hasTrailers);
    if (hasTrailers || res.hasHeader('transfer-encoding')) this.sendHead();
    else this.editHead(() => res.setHeader('Content-Length', length));
  }

  sendHead(): void {
    if (!this.holdsHead) return;
    this.holdsHead = false;
    this.down(() => this.below.sendHead(this.status, this.reason));
  }

  flushHeaders(): void {
    this.sendHead();
    this.down(() => this.below.flushHeaders.call(this.res));
  }

  write(bytes: Buffer, callback?: Callback): boolean {
    const { res, below } = this;
    if (this.leavesHeadToNextCall()) return this.down(() => below.writeWithHead(bytes, undefined, callback));
    return this.down(() => below.write.call(res, bytes, undefined, callback));
  }

  /** Ends the response, and steps aside. */
  end(bytes?: Buffer): void {
    this.leavesHeadToNextCall();
    this.down(() => this.below.endBelow(bytes, undefined, this.backlog?.endCallback));
    this.backlog = undefined;
  }

  /** False if it is too late for that, or the layers below refuse. */
  answerWithError(status: number): boolean {
    if (!this.holdsHead) return false;
    this.holdsHead = false;
    try {
      this.down(() => this.below.sendError(status));
      return true;
    } catch {
      return false;
    }
  }

  /** Steps aside from a response that has closed, passing on the head and the end that it had accepted. */
  abandon(): void {
    const hasEnded = this.backlog?.ended === true;
    this.backlog = undefined;
    try {
      this.sendHead();
      if (hasEnded) this.end();
    } catch {
      // Middleware below failed on a response that nobody is waiting for.
    }
    if (!this.facade) return;
    this.facade.lostHead = true;
    this.facade.lostEnd ||= hasEnded;
  }

  private leavesHeadToNextCall(): boolean {
    if (this.isHeadExplicit) this.sendHead();
    if (!this.holdsHead) return false;
    this.holdsHead = false;
    this.res.statusCode = this.status;
    return true;
  }

  private down<T>(call: () => T): T {
    return this.facade ? this.facade.below(this, call) : call();
  }
}
