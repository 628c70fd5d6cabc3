/**
 * Removes an item that knows its place in a list, by moving the last one there. Such a list serves in place of a Set that
 * would change for every response, which causes full garbage collections; see docs/development.md.
 */
export function removeUnordered<Item extends { index: number }>(list: Item[], item: Item): void {
  const last = list.pop();
  if (!last || last === item) return;
  list[item.index] = last;
  last.index = item.index;
}
