// The notes that a response leaves for logs, as Apache's DeflateFilterNote does.
import type { Coding } from '../codecs/codings.js';
import type { Exchange } from '../http/exchange.js';
import type { PlainReason } from './decide.js';
import type { NoteNames } from './options.js';

export type SkipReason = PlainReason | 'short-body' | 'headers-sent' | 'aborted' | 'error';

export interface CompressedNotes {
  encoding: Coding | 'dcz';
  /** Bytes from the handler. */
  input: number;
  /** Bytes sent, framing included. */
  output: number;
  /** `floor(output * 100 / input)`, absent for no input. */
  ratio?: number;
  /** Present if the bytes came from the cache. */
  cached?: true;
  /** The level or quality that was used. Present with the option `adaptive`. */
  level?: number;
}

export interface SkippedNotes {
  skipped: SkipReason;
  /** Present with the reason `'error'`. */
  error?: Error;
}

// An entry's alias of a generic type has a name of its own. With `declaration: true`, a user's code would otherwise have to
// name this file, which no entry exports (error TS2883).

/** What `res.locals.deflate` holds by the time the response finishes. Any field can be read without narrowing first. */
export type DeflateNotes<Compressed = CompressedNotes, Skipped = SkippedNotes> =
  | (Compressed & { [Key in keyof Skipped]?: undefined })
  | (Skipped & { [Key in keyof Compressed]?: undefined });

/** Keeps the figures current as bytes move, so that they are also right for a response that is cut short. */
export class NotesRecorder {
  constructor(
    private readonly exchange: Exchange,
    private readonly notes: CompressedNotes,
    private readonly names: NoteNames | undefined,
  ) {}

  add(input: number, output: number): void {
    const { exchange, notes, names } = this;
    notes.input += input;
    notes.output += output;
    if (notes.input > 0) notes.ratio = Math.floor((notes.output * 100) / notes.input);
    if (names?.input) exchange.note(names.input, notes.input);
    if (names?.output) exchange.note(names.output, notes.output);
    if (names?.ratio && notes.ratio !== undefined) exchange.note(names.ratio, notes.ratio);
  }

  /** Only notes that began with a level have one. */
  setLevel(level: number): void {
    if (this.notes.level !== undefined) this.notes.level = level;
  }

  markCached(): void {
    this.notes.cached = true;
  }
}
