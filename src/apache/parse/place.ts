export interface Place {
  /** Nothing for a text that came without a path. */
  readonly file?: string;
  /** Counted from 1. */
  readonly line: number;
}

export function describePlace({ file, line }: Place): string {
  return file === undefined ? `line ${line}` : `${file}, line ${line}`;
}

export class ConfigError extends SyntaxError {
  constructor(place: Place, cause: string) {
    super(`mod-deflate: Apache configuration, ${describePlace(place)}: ${cause}`);
    Object.assign(this, placeOf(place));
  }
}

/** Only the place, and with no `file` key where there is no file. */
export function placeOf({ file, line }: Place): Place {
  return file === undefined ? { line } : { file, line };
}
