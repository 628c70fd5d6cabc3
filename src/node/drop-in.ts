// What `mod-deflate/compression` does differently from bare Node, because `compression` does.
import { replaceMethods } from '../util/methods.js';
import { isHttp2 } from './protocol.js';
import { refuseWriteAfterEnd } from './response/errors.js';
import { asCallback, isChunk, methodsOf } from './response/methods.js';
import { cutIfOutputMayBeLost, isPartOfPostponedEnd } from './response/postponed-end.js';
import type { ResponseWriter } from './response/writer.js';

/** Makes a `write` or `end` after the end return false and raise no error. A callback still gets one. */
export function answerFalseAfterEnd(writer: ResponseWriter): void {
  const { res } = writer;
  const methods = methodsOf(res);
  const { write, end } = methods;
  const isLate = (chunk: unknown): boolean =>
    writer.passesThrough ? res.writableEnded : writer.isAfterEnd && !isPartOfPostponedEnd(writer, chunk);
  const refuse = (chunk: unknown, callback: unknown): false => {
    cutIfOutputMayBeLost(writer, chunk);
    refuseWriteAfterEnd(res, asCallback(callback), false);
    return false;
  };
  replaceMethods(methods, {
    write: (chunk, encoding, callback) =>
      isLate(chunk)
        ? refuse(chunk, asCallback(encoding) ?? callback)
        : write.call(res, chunk, encoding, callback),
    end: (chunk, encoding, callback) => {
      const hasChunk = isChunk(res, chunk);
      if (!isLate(hasChunk ? chunk : '')) return end.call(res, chunk, encoding, callback);
      // A second `end` is an error only on HTTP/1, and only with a chunk.
      if (hasChunk && !isHttp2(res)) return refuse(chunk, asCallback(encoding) ?? callback);
      end.call(res, chunk, encoding, callback);
      return false;
    },
  });
  methods.write.writer = write.writer;
  methods.end.writer = end.writer;
}
