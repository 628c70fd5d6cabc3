import vary from 'vary';
import { headerText } from './headers.js';
import type { Response } from './types.js';

/** Adds `field` to Vary, unless it or `*` is there. */
export function addVary(res: Response, field: string): void {
  const current = headerText(res, 'vary');
  res.setHeader('Vary', current ? vary.append(current, field) : field);
}
