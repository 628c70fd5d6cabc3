import { readFileSync } from 'node:fs';

export const readPage = (page) => readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');

/** The blocks of a docs page that have a file name, by that name. */
export const filesIn = (page) =>
  Object.fromEntries(
    [...readPage(page).matchAll(/```\w+ title="(.*?)"\n(.*?)```/gs)].map(([, ...file]) => file),
  );
