// Option checking for every factory. A check returns the value to use, or throws and says what is allowed.

import { inspect } from 'node:util';
import bytes from 'bytes';
import { assertFactoryCalled } from './mounting.js';

export type Check<T> = (value: unknown, name: string) => T;
export type Checks<T> = { readonly [Key in keyof T]-?: Check<T[Key]> };

/** Shows a value in an error. The contents of an object are left out, since it may hold a request and its cookies. */
export function describe(value: unknown): string {
  return inspect(value, {
    depth: Array.isArray(value) ? 0 : -1,
    customInspect: false,
    breakLength: Infinity,
  });
}

export function invalid(name: string, value: unknown, allowed: string): TypeError {
  assertFactoryCalled(value);
  return new TypeError(`mod-deflate: ${name} must be ${allowed}, not ${describe(value)}`);
}

/** Checks each option that `input` names. One set to `undefined` counts as not named. */
export function checkOptions<T>(input: unknown, checks: Checks<T>, parent?: string): Partial<T> {
  if (typeof input !== 'object' || input === null || Array.isArray(input)) {
    throw invalid(parent ?? 'options', input, 'an object');
  }
  assertFactoryCalled(input);
  const isKnown = (key: string): key is string & keyof T => Object.hasOwn(checks, key);
  const named: Partial<T> = {};
  for (const [key, value] of Object.entries(input)) {
    const name = parent ? `${parent}.${key}` : key;
    if (!isKnown(key)) {
      const known = Object.keys(checks).join(', ');
      throw new TypeError(
        `mod-deflate: unknown option ${name} (set to ${describe(value)}); the options are ${known}`,
      );
    }
    if (value !== undefined) named[key] = checks[key](value, name);
  }
  return named;
}

export function isIntegerIn(value: unknown, least: number, most: number): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
}

export function integer(least: number, most = Infinity): Check<number> {
  return (value, name) => {
    if (isIntegerIn(value, least, most)) return value;
    throw invalid(
      name,
      value,
      `an integer ${most === Infinity ? `of ${least} or more` : `from ${least} to ${most}`}`,
    );
  };
}

export function oneOf<const T extends string | boolean>(choices: readonly T[]): Check<T> {
  return (value, name) => {
    const choice = choices.find((each) => each === value);
    if (choice !== undefined) return choice;
    throw invalid(name, value, `one of ${choices.map((each) => inspect(each)).join(', ')}`);
  };
}

export function listOf<T>(check: Check<T>): Check<T[]> {
  return (value, name) => {
    if (!Array.isArray(value)) throw invalid(name, value, 'an array');
    return value.map((item, at) => check(item, `${name}[${at}]`));
  };
}

export const byteSize: Check<number> = (value, name) => {
  // `bytes` alone would read '10 megabytes' as 10.
  const isSize = typeof value === 'string' && /^\d+$|^\d+(?:\.\d+)? *[kmgt]?b$/i.test(value);
  const size = isSize ? bytes.parse(value) : value;
  if (size === Infinity || isIntegerIn(size, 0, Infinity)) return size;
  throw invalid(name, value, "a number of bytes or a size such as '1kb'");
};
