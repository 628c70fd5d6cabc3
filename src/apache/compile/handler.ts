// How a directive is carried out, and what it may change.
import type { CommonOptions, NoteNames } from '../../deflate/options.js';
import type { FlagNames } from './env-rules.js';
import type { Scope } from './scope.js';

export type Options = Omit<CommonOptions, 'notes'> & { notes?: NoteNames };

/** A server's settings for each module of which it has a directive. */
export type ModuleSettings = Partial<Record<'deflate' | 'brotli', Options>>;

export interface DirectiveContext {
  readonly scope: Scope;
  readonly settings: ModuleSettings;
  readonly names: FlagNames;
  /** Reports that the directive, or a part of it, was not carried out. A reason says that this matters. */
  skip(reason?: string): void;
}

export interface DirectiveHandler {
  readonly least: number;
  readonly most: number;
  /** Apache refuses it inside a section. */
  readonly isServerWide?: boolean;
  apply(words: string[], context: DirectiveContext): void;
}

export const takes = (least: number, most: number, apply: DirectiveHandler['apply']): DirectiveHandler => ({
  least,
  most,
  apply,
});
