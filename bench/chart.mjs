import { machine, times } from './report.mjs';

const COLOURS = { compression: '#8c959f', '@polka/compression': '#bf8700' };
const OURS = '#1f6feb';
const [WIDTH, LEFT, LONGEST, BAR, GAP, TOP] = [760, 150, 400, 14, 12, 44];

const text = (x, y, content, extra = '') => `<text x="${x}" y="${y}"${extra}>${content}</text>`;
const rect = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`;

/** An SVG of the tables' ratios over `compression` on node:http. */
export function drawChart(results) {
  const isDrawn = ({ host, baseline, name }) =>
    host === 'node:http' && baseline === 'compression' && !/^none|^bare|fflate/.test(name);
  const parts = [];
  let top = TOP;
  for (const [workload, all] of Object.entries(results)) {
    const rows = all.filter(isDrawn);
    if (rows.length === 0) continue;
    parts.push(text(12, top + 10, workload));
    for (const { name, ratio } of rows) {
      const length = Math.round((ratio / Math.max(...rows.map((row) => row.ratio))) * LONGEST);
      parts.push(
        rect(LEFT, top, length, BAR - 2, COLOURS[name] ?? OURS),
        text(LEFT + length + 6, top + 10, `${times(ratio)} ${name}`),
      );
      top += BAR;
    }
    top += GAP;
  }
  const title = text(
    12,
    24,
    `Requests a second over compression, each workload to its own scale. ${machine()}`,
    ' font-weight="bold"',
  );
  const attributes = `viewBox="0 0 ${WIDTH} ${top}" width="${WIDTH}" font-family="sans-serif" font-size="11"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${attributes}>\n${[rect(0, 0, WIDTH, top, '#fff'), title, ...parts].join('\n')}\n</svg>\n`;
}
