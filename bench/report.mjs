import { availableParallelism, cpus } from 'node:os';

export const machine = () =>
  `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;

const whole = (value) => Math.round(value).toLocaleString('en');
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const times = (ratio) => `${ratio.toFixed(ratio < 2 ? 2 : 1)}x`;

export function tableOf(rows) {
  const head = [
    'Workload',
    'Middleware',
    'Warm',
    'Full GCs in 1,000',
    'First 2 s',
    'CPU µs',
    'Coding',
    'Bytes',
  ];
  const cells = rows.map(
    ({ workload, name, warm, collections, first, cpuMicros, coding = 'none', bytes }) => [
      workload,
      name,
      times(warm),
      collections.toFixed(1),
      times(first),
      whole(cpuMicros),
      coding,
      whole(bytes),
    ],
  );
  return [head, head.map(() => '---'), ...cells].map((row) => `| ${row.join(' | ')} |`).join('\n');
}
