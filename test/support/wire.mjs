// An HTTP/1 client on a raw socket, for pipelining and for bodies that are cut short.
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { event, TLS_CLIENT } from './net.mjs';

export const get = (path, coding = 'gzip') =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nAccept-Encoding: ${coding}\r\n\r\n`;

function readChunked(bytes, start) {
  const parts = [];
  for (let at = start; ; ) {
    const lineEnd = bytes.indexOf('\r\n', at);
    if (lineEnd < 0) return { raw: Buffer.concat(parts), end: Infinity };
    const size = Number(`0x${bytes.toString('latin1', at, lineEnd)}`);
    if (Number.isNaN(size)) throw new Error(`no chunk size at byte ${at}`);
    parts.push(bytes.subarray(lineEnd + 2, lineEnd + 2 + size));
    at = lineEnd + size + 4;
    if (size > 0) continue;
    const trailersEnd = bytes.indexOf('\r\n\r\n', lineEnd);
    return { raw: Buffer.concat(parts), end: trailersEnd < 0 ? Infinity : trailersEnd + 4 };
  }
}

/** The responses in `bytes`. Only the last can be incomplete. */
export function parseResponses(bytes) {
  const responses = [];
  for (let at = 0, start = 0; at < bytes.length; ) {
    start = bytes.indexOf('\r\n\r\n', at) + 4;
    if (start < 4) break;
    const head = bytes.toString('latin1', at, start);
    if (!head.startsWith('HTTP/1.1 ')) throw new Error(`no status line at byte ${at}`);
    const header = (name) => new RegExp(`^${name}: (.*)`, 'im').exec(head)?.[1];
    const length = Number(header('content-length') ?? Infinity);
    const { raw, end } = header('transfer-encoding')
      ? readChunked(bytes, start)
      : { raw: bytes.subarray(start, start + length), end: start + length };
    const status = Number(head.slice(9, 12));
    responses.push({ status, coding: header('content-encoding'), raw, complete: end <= bytes.length });
    at = end;
  }
  return responses;
}

export function dial({ port, protocol }) {
  const tcp = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
  const socket =
    protocol === 'HTTPS' ? connectTls({ ...TLS_CLIENT, socket: tcp }).on('error', () => {}) : tcp;
  const chunks = [];
  let wake;
  socket.on('data', (chunk) => chunks.push(chunk) && wake?.()).on('close', () => wake?.());
  const responses = () => parseResponses(Buffer.concat(chunks));
  return {
    socket,
    reset: () => tcp.resetAndDestroy(),
    closed: event(socket, 'close').then(responses),
    /** Resolves to the responses once `count` are complete, or the connection has closed. */
    async until(count) {
      while (!socket.closed && !responses()[count - 1]?.complete) await new Promise((done) => (wake = done));
      return responses();
    },
  };
}
