import vary from 'vary';
import type { Head } from './exchange.js';

/** Adds `field` to Vary, unless it or `*` is there. */
export function addVary(head: Head, field: string): void {
  const current = head.header('vary');
  head.setHeader('Vary', current ? vary.append(current, field) : field);
}
