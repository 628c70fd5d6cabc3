// Where a directive stands, for errors and warnings.

export interface Place {
  /** Absent if the configuration was given as text. */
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

/** Copies only the file and the line, and leaves out the `file` key if there is no file. */
export function placeOf({ file, line }: Place): Place {
  return file === undefined ? { line } : { file, line };
}
