const pairsIn = (row) =>
  Object.entries(row).flatMap((first, at, all) => all.slice(at + 1).map((second) => `${first} ${second}`));

/** A few rows of the product of `dimensions`, among which every possible pair of values occurs. */
export function everyPair(dimensions, isPossible) {
  const product = Object.entries(dimensions)
    .reduce(
      (rows, [name, values]) => rows.flatMap((row) => values.map((value) => ({ ...row, [name]: value }))),
      [{}],
    )
    .filter(isPossible);
  const missing = new Set(product.flatMap(pairsIn));
  const gain = (row) => pairsIn(row).filter((pair) => missing.has(pair)).length;
  const rows = [];
  while (missing.size > 0) {
    const best = product.reduce((a, b) => (gain(b) > gain(a) ? b : a));
    for (const pair of pairsIn(best)) missing.delete(pair);
    rows.push(best);
  }
  return rows;
}
