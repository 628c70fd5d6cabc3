// The least that a middleware could do: one call to the codec in `end`, with no checks at all.
import zlib from 'node:zlib';

const inEnd = (coding, compress) => (_req, res, next) => {
  const { end } = res;
  res.end = (body) => compress(body, (output) => end.call(res.setHeader('Content-Encoding', coding), output));
  next();
};

const ZSTD_END_FRAME = 2;
const spareStreams = [];

function reusedZstd(body, send) {
  const stream = spareStreams.pop() ?? zlib.createZstdCompress({ flush: ZSTD_END_FRAME, chunkSize: 2 ** 20 });
  const parts = [];
  const collect = (part) => parts.push(part);
  stream.on('data', collect).write(body, () => {
    while (stream.read() !== null);
    spareStreams.push(stream.off('data', collect));
    send(parts.length === 1 ? parts[0] : Buffer.concat(parts));
  });
}

export default ({ coding }) =>
  coding === 'zstd' ? inEnd('zstd', reusedZstd) : inEnd('gzip', (body, send) => send(zlib.gzipSync(body)));
