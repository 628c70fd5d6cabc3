import { readFileSync } from 'node:fs';

/** The blocks of a docs page that have a file name, by that name. */
export function filesIn(page) {
  const text = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');
  return Object.fromEntries(
    [...text.matchAll(/```\w+ title="(.*?)"\n(.*?)```/gs)].map(([, ...file]) => file),
  );
}
