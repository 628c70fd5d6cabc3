// Real servers and clients on loopback.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import { slices } from './bodies.mjs';

export const PROTOCOLS = ['HTTP/1.1', 'HTTP/2'];
/** The protocol 'HTTPS' is HTTP/1.1 over TLS with a pre-shared key, which needs no certificate. */
const TLS = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' };
const KEY = Buffer.alloc(16, 1);
export const TLS_CLIENT = {
  ...TLS,
  pskCallback: () => ({ psk: KEY, identity: 'test' }),
  checkServerIdentity() {},
};
export const ENGINES = ['zlib', 'fflate'];
export const hasZstd = 'createZstdCompress' in zlib;
export const CODINGS = ['gzip', 'deflate', 'br', ...(hasZstd ? ['zstd'] : [])];

export const ENCODERS = [
  ...CODINGS.map((coding) => ({ coding, engine: 'zlib' })),
  { coding: 'gzip', engine: 'fflate' },
  { coding: 'deflate', engine: 'fflate' },
];

const CODERS = {
  gzip: [zlib.gzipSync, zlib.gunzipSync, zlib.createGunzip],
  deflate: [zlib.deflateSync, zlib.inflateSync, zlib.createInflate],
  br: [
    (body) => zlib.brotliCompressSync(body, { params: { 1: 4 } }),
    zlib.brotliDecompressSync,
    zlib.createBrotliDecompress,
  ],
  zstd: [zlib.zstdCompressSync, zlib.zstdDecompressSync, zlib.createZstdDecompress],
};

export const encode = (coding, body) => CODERS[coding][0](body);
export const decode = (coding, raw) => (CODERS[coding] && raw.length > 0 ? CODERS[coding][1](raw) : raw);

const FLUSHES = { gzip: 2, deflate: 2, br: 1, zstd: 1 };
/** As much as can be read of a body that may be cut short. */
export const decodeStart = (coding, raw) =>
  CODERS[coding] && raw.length > 0 ? CODERS[coding][1](raw, { finishFlush: FLUSHES[coding] }) : raw;

/** The options of a request with this Accept-Encoding. */
export const accepting = (header) => ({ headers: { 'accept-encoding': header } });

export const BROWSER = accepting('gzip, deflate, br, zstd');

/** The options of an upload with this Content-Encoding. */
export const post = (coding, body, headers) => ({
  method: 'POST',
  headers: { 'content-encoding': coding, ...headers },
  body,
});

export const HTML = { 'Content-Type': 'text/html' };
export const EVENTS = { 'Content-Type': 'text/event-stream' };

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** Like `events.once`, but an `error` event does not reject it. */
export const event = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve));

/** A request listener that runs middleware in order, and answers an error with its status and code. */
export function chain(...steps) {
  return (req, res) => {
    const run = (at) => (error) => {
      if (!error) return steps[at](req, res, run(at + 1));
      res.statusCode = error.status ?? 500;
      res.end(error.code ?? error.message);
    };
    run(0)();
  };
}

/** A handler that sends `body` whole. */
export function sends(body, headers = {}, status = 200) {
  return (_req, res) => {
    res.statusCode = status;
    for (const [name, value] of Object.entries({ ...HTML, ...headers })) {
      if (value !== undefined) res.setHeader(name, value);
    }
    res.end(body);
  };
}

/** A handler that streams `body` in pieces. */
export function streams(body, headers = {}) {
  return (_req, res) => {
    res.writeHead(200, { ...HTML, ...headers });
    Readable.from(slices(body, 50_000)).pipe(res);
  };
}

/** A handler that sends the request's body back. */
export const echo = (req, res, next) => buffer(req).then((body) => sends(body)(req, res), next);

/** A path for a local socket. The kernel buffers little for one, where TCP on loopback takes megabytes. */
export const localSocket = () =>
  join(process.platform === 'win32' ? '//./pipe' : tmpdir(), randomUUID().slice(0, 8));

/** Starts a server, on TCP unless it gets a `path`. It closes with the test `t` if one is given. */
export async function serve(t, listener, protocol = 'HTTP/1.1', path = undefined, options = {}) {
  let lastClosed;
  const { createServer } = { 'HTTP/1.1': http, HTTPS: https, 'HTTP/2': http2 }[protocol];
  const tls = protocol === 'HTTPS' && { ...TLS, pskCallback: () => KEY };
  const server = createServer({ ...tls, ...options }, (req, res) => {
    lastClosed = event(res, 'close').then(() => res);
    listener(req, res);
  });
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening');
  const client = clientFor(path ?? server.address().port, protocol);

  function close() {
    client.close();
    for (const socket of sockets) socket.destroy();
    server.close();
  }
  t?.after(close);
  /** What the last response had on `res.locals` when it closed. */
  const locals = async () => (await lastClosed).locals;
  return { ...client, locals, close, lastResponse: () => lastClosed };
}

/** `port` may be the path of a local socket. `ca` is for HTTP/2 over TLS. */
export function clientFor(port, protocol = 'HTTP/1.1', ca = undefined) {
  const isHttp2 = protocol === 'HTTP/2';
  const socketPath = typeof port === 'string' ? port : undefined;
  const origin = `${ca ? 'https' : 'http'}://127.0.0.1${socketPath ? '' : `:${port}`}`;
  const options = socketPath ? { createConnection: () => connect(socketPath) } : { ca };
  const session = isHttp2 ? http2.connect(origin, options).on('error', () => {}) : undefined;
  const http1 = protocol === 'HTTPS' ? https : http;
  const newAgent = () => new http1.Agent({ keepAlive: true, maxCachedSessions: 0, ...TLS_CLIENT });
  let agent = newAgent();

  function dropIdleSockets() {
    agent.destroy();
    agent = newAgent();
  }

  function close() {
    session?.destroy();
    agent.destroy();
  }

  /** Sends the head of a request. The caller writes to `request`, and awaits `response`. */
  function start(path = '/', { method = 'GET', headers: given = {} } = {}) {
    const entries = Object.entries({ 'accept-encoding': 'gzip', ...given });
    const headers = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    const request = isHttp2
      ? session.request(
          { ':path': path, ':method': method, ...headers },
          method === 'DELETE' ? { endStream: false } : {},
        )
      : http1.request({
          host: '127.0.0.1',
          ...(socketPath ? { socketPath } : { port }),
          path,
          method,
          headers,
          agent,
        });
    const abort = () => (isHttp2 ? request.close(http2.constants.NGHTTP2_CANCEL) : request.destroy());
    const response = new Promise((resolve, reject) => {
      request.on('error', reject).on('close', () => reject(new Error('closed without a response')));
      request.on('response', (head) => resolve(new Reply(isHttp2 ? request : head, head, request)));
    });
    response.catch(() => {});
    return { request, response, abort };
  }

  /** Resolves when the head of the response has arrived. */
  async function open(path, options = {}) {
    const { request, response, abort } = start(path, options);
    request.end(options.body);
    return Object.assign(await response, { abort });
  }

  const fetch = async (path, options) => (await open(path, options)).finish();
  return { origin, port, protocol, start, open, fetch, close, dropIdleSockets };
}

class Reply {
  #chunks = [];
  #done;

  constructor(stream, head, request) {
    this.stream = stream.on('error', () => {});
    this.status = head.statusCode ?? head[':status'];
    this.reason = head.statusMessage;
    this.headers = { ...(head.headers ?? head) };
    this.coding = this.headers['content-encoding'];
    this.trailers = {};
    request.on('trailers', (trailers) => Object.assign(this.trailers, trailers));
    this.#done = event(stream, 'close');
  }

  #collect() {
    if (this.stream.listenerCount('data') === 0) this.stream.on('data', (chunk) => this.#chunks.push(chunk));
  }

  /** Resolves once the body so far decodes to something that includes `text`. */
  async until(text) {
    if (!this.live) {
      this.#collect();
      this.live = this.coding
        ? this.stream.pipe(CODERS[this.coding][2]()).on('error', () => {})
        : this.stream;
      this.seen = '';
      this.live.on('data', (chunk) => (this.seen += chunk));
    }
    while (!this.seen.includes(text)) await event(this.live, 'data');
  }

  /** Reads to the end. `complete` is false if the connection was cut. */
  async finish() {
    this.#collect();
    this.stream.resume();
    await this.#done;
    Object.assign(this.trailers, this.stream.trailers);
    this.complete = this.stream.complete ?? this.stream.rstCode === 0;
    this.raw = Buffer.concat(this.#chunks);
    return this;
  }

  get body() {
    return decode(this.coding, this.raw);
  }

  get text() {
    return this.body.toString();
  }
}

/** Serves `steps` for one request. The reply has the response's `locals` too. */
export async function exchange(steps, { path, protocol, ...options } = {}) {
  const server = await serve(undefined, Array.isArray(steps) ? chain(...steps) : steps, protocol);
  try {
    const reply = await server.fetch(path, options);
    reply.locals = await server.locals();
    reply.notes = reply.locals?.deflate;
    return reply;
  } finally {
    server.close();
  }
}
