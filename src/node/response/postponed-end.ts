// Middleware below us may postpone the `end` that we call. This is what express-session does, when it is mounted before
// us and we have compressed a whole body to 500 bytes:
//
// 1. We call its `end(output)`.
// 2. It starts to save the session, and gives 499 bytes to the `write` that it saved when it was mounted. It keeps the
//    last byte, so that the client cannot act on the response before the session is saved.
// 3. It returns. Node has seen no `end`, so `res.writableEnded` is false, and the handler may write again by mistake.
// 4. The session is saved. It gives the last byte to the `end` that it saved.
// 5. On HTTP/2 only, Node's `end` passes that byte to `res.write`, which is ours or that of middleware above us.
//
// Step 2 differs on HTTP/2 unless the handler has called `writeHead`. express-session then throws after it has started
// to save, because it calls a method that only HTTP/1 has. `Downstream.end` swallows that, and writes all 500 bytes
// behind a cork. In step 4, express-session gives all 500 to `end` again, and those must be dropped.
//
// So between steps 3 and 5, a chunk that arrives at `res.write` or `res.end` is either our own output, or the handler's
// plain bytes, which must not go out. This file tells them apart. The first row that matches applies:
//
//   The chunk                                      And                                           It is
//   a buffer of 500 bytes for `write`, on HTTP/2   none of our output has been written           replaced by our output
//   the same                                       all of it has been written                    dropped
//   empty, or a view of our output's memory                                                      passed on
//   any                                            we inflate, and a hook below wraps `write`    passed on
//   a string                                                                                     refused
//   any other buffer                                                                             refused, and guarded
//
// `catchOutputAtWrite` explains the first two rows, and `guardAgainstLoss` the last. The fourth is for a hook that
// rewrites the plain body.
//
// A refused chunk is a write after the end, which intercept.ts answers. None of it is sent, `write` returns false, and
// the callback gets ERR_STREAM_WRITE_AFTER_END. No `error` is emitted. On HTTP/2 a refused `write` of a buffer
// resets the stream. A dropped chunk gives its callback the same error, but `write` returns true and
// nothing is reset, because that call is usually Node's own in step 5.
import { isUint8Array } from 'node:util/types';
import { isViewOf } from '../../util/bytes.js';
import { replaceMethods } from '../../util/methods.js';
import { setTimeout } from '../../util/timers.js';
import { closeAfterResponse } from '../internals.js';
import { cutConnection, isHttp2 } from '../protocol.js';
import type { Response } from '../types.js';
import type { Downstream } from './downstream.js';
import { closedError, refuseWriteAfterEnd } from './errors.js';
import { asCallback, methodsOf } from './methods.js';

/** How long a response may stay open after we have refused an `end` that could have been the postponed one. */
const MAX_WAIT_FOR_END_MS = 1000;

export class PostponedEnd {
  private hasEndedOutput = false;
  /** The chunk that we gave to `end`. There is none for a stream, or with `endsWithoutChunk`. */
  private output: Buffer | undefined;
  /** All of `output` has gone down by `write`, so it must not be sent again. */
  private hasWrittenOutput = false;

  /** `hasPlainOutput` is true for a writer that inflates. */
  constructor(
    private readonly res: Response,
    private readonly downstream: Downstream,
    private readonly hasPlainOutput: boolean,
  ) {}

  /**
   * Call when the `end` below us has returned. `isWritten` says that `output` went down by `write` after all. For a body
   * that is left alone, `isTransformed` is false, and no chunk is refused.
   */
  onEndCalled(output: Buffer | undefined, isWritten: boolean, isTransformed: boolean): void {
    this.hasEndedOutput = isTransformed;
    this.output = output;
    this.hasWrittenOutput = isWritten;
    if (output && isHttp2(this.res) && this.downstream.hasForeignEndHook) {
      this.catchOutputAtWrite(output, !isWritten && this.res.stream.writableLength > 0);
    }
  }

  /** Whether the end is postponed, and `chunk` must go to the method below. Pass '' for an `end` without a chunk. */
  passesOn(chunk: unknown): boolean {
    if (!this.isPostponed) return false;
    const isEmpty = chunk === '' || (isUint8Array(chunk) && chunk.length === 0);
    return isEmpty || this.isOwnOutput(chunk) || (this.hasPlainOutput && this.downstream.hasForeignWriteHook);
  }

  /** This compares memory and not bytes. A gzip body ends in a zero, and a handler's late zero is not that one. */
  isOwnOutput(chunk: unknown): boolean {
    if (this.hasWrittenOutput) return false;
    const writerBelow = this.downstream.below.write.writer;
    return isViewOf(chunk, this.output) || writerBelow?.postponedEnd.isOwnOutput(chunk) === true;
  }

  /**
   * Call for each chunk that `passesOn` has turned down. A refused buffer is probably the handler's. But middleware
   * below may have made a copy of our output and be sending it now, and then the body must not look complete without it:
   *
   * - On HTTP/1 with a Content-Length, the connection closes after this response. If nothing was lost, the client has
   *   the whole body by then. Otherwise it sees that the body is short.
   * - Without that length, or on HTTP/2, a short body may end like a whole one. So the connection is cut now, or on
   *   HTTP/2 this stream is reset.
   *
   * This does nothing for a string, which cannot be compressed bytes. It also does nothing if middleware below never had
   * our output, as when a stream went straight to Node's `write`.
   */
  guardAgainstLoss(chunk: unknown, isEnd: boolean): void {
    const { res } = this;
    if (!this.isPostponed || typeof chunk === 'string') return;
    if (!this.output && !this.downstream.hasForeignWriteHook) return;
    const cut = (): unknown => res.writableEnded || cutConnection(res, closedError(res));
    if (isHttp2(res) || !res.hasHeader('content-length')) cut();
    else {
      closeAfterResponse(res);
      // If this was the middleware's own `end(copy)`, no other `end` will come.
      if (isEnd) setTimeout(cut, MAX_WAIT_FOR_END_MS, false);
    }
  }

  /** Whether a refused `write` of `chunk` resets an HTTP/2 stream. A string cannot be our output, so it never does. */
  resetsStreamFor(chunk: unknown): boolean {
    return this.isPostponed && isHttp2(this.res) && typeof chunk !== 'string';
  }

  private get isPostponed(): boolean {
    return this.hasEndedOutput && !this.res.writableEnded;
  }

  /**
   * Step 5 above. This wraps the topmost `write`, because middleware above us would take our output for plain bytes.
   *
   * Unlike express-session, some hooks keep a copy of the whole chunk, and give that to `end` later. So a buffer as long
   * as `output` is replaced by `output`. If that buffer was in fact a late write by the handler, no harm is done: the
   * client gets the right body a little early, and the hook's copy is dropped when it comes.
   */
  private catchOutputAtWrite(output: Buffer, isPartlySent: boolean): void {
    const methods = methodsOf(this.res);
    const { write } = methods;
    replaceMethods(methods, {
      write: (chunk, ...rest) => {
        const isWhole =
          !isPartlySent && isUint8Array(chunk) && chunk.length === output.length && !this.res.finished;
        if (!isWhole && !this.isOwnOutput(chunk)) return write.call(methods, chunk, ...rest);
        if (this.hasWrittenOutput) {
          // The output must not go out twice. If this call has a callback, it is a late write by the handler.
          refuseWriteAfterEnd(this.res, asCallback(rest[0]) ?? asCallback(rest[1]), false);
          return true;
        }
        this.hasWrittenOutput = isWhole;
        return this.downstream.pass((below) => below.write(isWhole ? output : chunk, ...rest));
      },
    });
  }
}
