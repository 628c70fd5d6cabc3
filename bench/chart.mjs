import { machine, times } from './report.mjs';

const [WIDTH, LEFT, BAR, GAP, TOP] = [760, 170, 16, 12, 52];
/** The pixels for a doubling. The scale is logarithmic, so that a loss is as plain to see as a gain. */
const DOUBLING = 90;
const TIE = LEFT + DOUBLING;

const text = (x, y, content, extra = '') => `<text x="${x}" y="${y}"${extra}>${content}</text>`;
const rect = (x, y, width, height, fill) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${fill}"/>`;

/** An SVG of our warm ratios over each host's usual middleware. */
export function drawChart(results) {
  const bold = ' font-weight="bold"';
  const parts = [
    text(12, 20, "Responses for the same CPU, over the host's usual middleware (log scale)", bold),
    text(12, 36, machine()),
  ];
  let top = TOP;
  for (const [host, rows] of Object.entries(results)) {
    parts.push(text(12, top + 11, `${host}, over ${rows[0].name}`, bold));
    top += BAR;
    for (const { workload, name, warm } of rows.filter((row) => /^mod-deflate(, zstd)?$/.test(row.name))) {
      const length = Math.round(Math.log2(warm) * DOUBLING);
      parts.push(
        text(12, top + 11, workload + name.replace('mod-deflate', '')),
        rect(TIE + Math.min(0, length), top + 1, Math.abs(length), BAR - 3, warm < 1 ? '#bf8700' : '#1f6feb'),
        rect(TIE, top, 1, BAR, '#000'),
        text(TIE + Math.max(0, length) + 6, top + 11, times(warm)),
      );
      top += BAR;
    }
    top += GAP;
  }
  const attributes = `viewBox="0 0 ${WIDTH} ${top}" width="${WIDTH}" font-family="sans-serif" font-size="11"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${attributes}>\n${[rect(0, 0, WIDTH, top, '#fff'), ...parts].join('\n')}\n</svg>\n`;
}
