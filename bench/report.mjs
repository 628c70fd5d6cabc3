import { availableParallelism, cpus } from 'node:os';

export const machine = () =>
  `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

const whole = (value) => Math.round(value).toLocaleString('en');
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const times = (ratio) => `${ratio.toFixed(ratio < 2 ? 2 : 1)}x`;

const isPeer = ({ name }) => !/^(?:mod-deflate|bare|none)/.test(name);

/** Round by round, so that a machine whose speed drifts affects both sides alike. */
const ratioOf = (row, other) => other && median(row.rates.map((rate, round) => rate / other.rates[round]));

export function withRatios(rows) {
  return rows.map((row) => {
    const onHost = rows.filter(({ host }) => host === row.host);
    const [bestPeer] = onHost.filter(isPeer).sort((a, b) => b.rate - a.rate);
    const bare = onHost.find(({ name }) => name.startsWith('bare'));
    return {
      ...row,
      baseline: onHost[0].name,
      ratio: ratioOf(row, onHost[0]),
      overBestPeer: ratioOf(row, bestPeer),
      overBare: ratioOf(row, bare),
    };
  });
}

export function detailTable(rows) {
  return table(
    [
      'host',
      'middleware',
      'over the first',
      'over the best peer',
      'over the bare codec',
      'requests/s',
      'wire bytes',
      'body at rest',
      'CPU µs',
      'p99 ms',
      'loop delay ms',
      'peak MB',
    ],
    rows.map((row) => [
      row.host,
      row.name,
      ...[row.ratio, row.overBestPeer, row.overBare].map((ratio) => (ratio ? times(ratio) : '')),
      whole(row.rate),
      whole(row.wireBytes),
      whole(row.bodyBytes),
      whole(row.cpuMicros),
      row.p99Ms.toFixed(1),
      row.delayMs.toFixed(1),
      whole(row.peakMb),
    ]),
  );
}
