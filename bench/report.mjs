import { availableParallelism, cpus } from 'node:os';
import { WORKLOADS } from './workloads.mjs';

export const machine = () =>
  `Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}`;

export function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

const whole = (value) => Math.round(value).toLocaleString('en');
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
/** Round by round, so that a machine whose speed drifts affects both sides alike. */
const ratio = (ours, theirs) => median(ours.rates.map((rate, round) => rate / theirs.rates[round]));
const times = (ours, theirs) => (ours && theirs ? `${ratio(ours, theirs).toFixed(2)}x` : '');
export const find = (rows, host, name) => rows.find((row) => row.host === host && row.name === name);
const isPeer = ({ name }) => name !== 'none' && !name.startsWith('mod-deflate');

export function detailTable(rows) {
  return table(
    ['host', 'middleware', 'requests/s', 'CPU µs', 'p99 ms', 'loop delay ms', 'wire bytes', 'peak MB'],
    rows.map((row) => [
      row.host,
      row.name,
      whole(row.rate),
      whole(row.cpuMicros),
      row.p99Ms.toFixed(1),
      row.delayMs.toFixed(1),
      whole(row.wireBytes),
      whole(row.peakMb),
    ]),
  );
}

/** Our rate against a peer's on the same host. Fastify has no host in common, so `node:http` stands in. */
function closestPeer(rows) {
  const pairs = rows.filter(isPeer).map((peer) => ({
    peer,
    ours: find(rows, peer.host === 'Fastify' ? 'node:http' : peer.host, 'mod-deflate'),
  }));
  const [closest] = pairs
    .filter(({ ours }) => ours)
    .sort((a, b) => ratio(a.ours, a.peer) - ratio(b.ours, b.peer));
  return closest ? `${times(closest.ours, closest.peer)} ${closest.peer.name} on ${closest.peer.host}` : '';
}

export function summaryTable(results) {
  const lines = Object.entries(results).map(([name, rows]) => {
    const { target, isSkipped } = WORKLOADS[name];
    const baseline = isSkipped ? 'none' : 'compression';
    const pair = (host) => [find(rows, host, 'mod-deflate'), find(rows, host, baseline)];
    const [ours, theirs] = pair('node:http');
    const size = ours && theirs ? `${((ours.bodyBytes / theirs.bodyBytes - 1) * 100).toFixed(1)}%` : '';
    const goal = isSkipped ? '0.95x of none' : `${target}x`;
    return [name, goal, times(ours, theirs), times(...pair('Express')), size, closestPeer(rows)];
  });
  return table(['workload', 'target', 'node:http', 'Express', 'size', 'closest peer'], lines);
}
