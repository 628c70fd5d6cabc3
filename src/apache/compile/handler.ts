// The shape of a directive's handler, and what it may change.
import type { CommonOptions, NoteNames } from '../../deflate/options.js';
import type { FlagNames } from './env-rules.js';
import type { Scope } from './scope.js';

export type Options = Omit<CommonOptions, 'notes'> & { notes?: NoteNames };

/** The Deflate and Brotli settings of one server. A module is absent if the server has no directive of it. */
export type ModuleSettings = Partial<Record<'deflate' | 'brotli', Options>>;

export interface DirectiveContext {
  readonly scope: Scope;
  readonly settings: ModuleSettings;
  readonly names: FlagNames;
  /** Reports that the directive, or a part of it, was not carried out. Give a reason if this affects compression. */
  skip(reason?: string): void;
}

export interface DirectiveHandler {
  readonly least: number;
  readonly most: number;
  /** True if Apache refuses the directive inside a section. */
  readonly isServerWide?: boolean;
  apply(words: string[], context: DirectiveContext): void;
}

export const takes = (least: number, most: number, apply: DirectiveHandler['apply']): DirectiveHandler => ({
  least,
  most,
  apply,
});
