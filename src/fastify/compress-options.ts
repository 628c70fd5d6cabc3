// The options of @fastify/compress 9 that the plugin does not have, and what to do about each.

const IN_ERROR_HANDLER = 'handle the error in setErrorHandler, by its code';

const ADVICE = new Map(
  Object.entries({
    brotliOptions: 'use brotli: { quality }',
    customTypes: "use types, as in ['default', 'application/x-protobuf'], or filter",
    forceRequestEncoding:
      "set request.raw.headers['content-encoding'] in an onRequest hook before the plugin",
    globalCompression: 'use global',
    globalDecompression: 'use inflateRequest',
    inflateIfDeflated:
      'use inflateResponse: { unlessAccepted: true }, and give the reply its Content-Encoding',
    onInvalidRequestPayload: IN_ERROR_HANDLER,
    onUnsupportedEncoding:
      'remove it, since a client that accepts none of the encodings gets a plain response',
    onUnsupportedRequestEncoding: IN_ERROR_HANDLER,
    removeContentLengthHeader: 'remove it, since a whole body gets its compressed length',
    requestEncodings: 'use inflateRequest: true, which takes every coding',
    syncThreshold: 'remove it, since small bodies are compressed on the main thread without it',
    zlib: "remove it, or use engine: 'fflate'",
    zlibOptions: 'use level, memLevel and windowBits',
  }),
);

export function refuseCompressOptions(options: object): void {
  for (const name of Object.keys(options)) {
    const advice = ADVICE.get(name);
    if (advice) throw new TypeError(`mod-deflate: ${name} is an option of @fastify/compress; ${advice}`);
  }
}
