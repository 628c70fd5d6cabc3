import { find, machine } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const BARS = [
  ['node:http', 'mod-deflate', '#1f6feb'],
  ['node:http', 'compression', '#8c959f'],
  ['node:http', '@polka/compression', '#bf8700'],
  ['Koa', 'koa-compress', '#8250df'],
  ['Fastify', '@fastify/compress', '#1a7f37'],
];
const [WIDTH, LEFT, LONGEST, BAR, GAP, TOP] = [760, 160, 470, 14, 14, 70];

const text = (x, y, content, extra = '') => `<text x="${x}" y="${y}"${extra}>${content}</text>`;
const rect = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`;

/** An SVG of requests a second. Each workload has its own scale. */
export function drawChart(results) {
  const groups = Object.entries(results).filter(([name]) => !WORKLOADS[name].isSkipped);
  const groupHeight = BARS.length * BAR + GAP;
  const height = TOP + groups.length * groupHeight;
  const parts = [
    rect(0, 0, WIDTH, height, '#fff'),
    text(
      12,
      24,
      `Requests a second at gzip level 6, each workload to its own scale. ${machine()}`,
      ' font-weight="bold"',
    ),
    ...BARS.flatMap(([, name, colour], at) => [
      rect(12 + at * 148, 40, 10, 10, colour),
      text(26 + at * 148, 49, name),
    ]),
  ];
  for (const [group, [workload, rows]] of groups.entries()) {
    const top = TOP + group * groupHeight;
    const rates = BARS.map(([host, name]) => find(rows, host, name)?.rate ?? 0);
    parts.push(text(12, top + 38, workload));
    for (const [at, rate] of rates.entries()) {
      const length = Math.round((rate / Math.max(...rates)) * LONGEST);
      parts.push(rect(LEFT, top + at * BAR, length, BAR - 2, BARS[at][2]));
      parts.push(text(LEFT + length + 6, top + at * BAR + 10, Math.round(rate).toLocaleString('en')));
    }
  }
  const attributes = `viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="11"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${attributes}>\n${parts.join('\n')}\n</svg>\n`;
}
