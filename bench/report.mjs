import { availableParallelism, cpus } from 'node:os';

export const machine = () =>
  `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

const whole = (value) => Math.round(value).toLocaleString('en');
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const times = (ratio) => `${ratio.toFixed(ratio < 2 ? 2 : 1)}x`;

/** Round by round, so that a machine whose speed drifts affects both sides alike. */
export function withRatios(rows) {
  return rows.map((row) => {
    const baseline = rows.find(({ host }) => host === row.host);
    return {
      ...row,
      baseline: baseline.name,
      ratio: median(row.rates.map((rate, round) => rate / baseline.rates[round])),
    };
  });
}

export function detailTable(rows) {
  return table(
    [
      'host',
      'middleware',
      'over the first',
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
      times(row.ratio),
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
