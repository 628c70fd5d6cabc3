// The flags of a Request.
import { channel } from 'node:diagnostics_channel';
import { FLAGS } from '../env/flags.js';

/** Gets each Request on which `no-gzip` is set. It is a channel so that every installed copy of this package hears. */
export const optOuts = channel('mod-deflate:no-gzip');

class Flags extends Map<string, string> {
  readonly #request: Request;

  constructor(request: Request) {
    super();
    this.#request = request;
  }

  override set(name: string, value: string): this {
    if (name === 'no-gzip') optOuts.publish(this.#request);
    return super.set(name, value);
  }
}

type RequestWithFlags = Request & { [FLAGS]?: Map<string, string> };

export function flagsOf(request: RequestWithFlags): Map<string, string> {
  request[FLAGS] ??= new Flags(request);
  return request[FLAGS];
}

export function shareFlags(original: Request, copy: RequestWithFlags): void {
  copy[FLAGS] = flagsOf(original);
}

/** Reads a flag without giving every request a map. */
export function readFlag(request: RequestWithFlags, name: string): string | undefined {
  return request[FLAGS]?.get(name);
}
