// The first stage: reads a configuration, fills in its variables, evaluates its conditions and follows Include.
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { asError } from '../../util/errors.js';
import { evaluateCondition, type LoadState, moduleName } from './conditions.js';
import { folderOf } from './folders.js';
import { includedFiles } from './include.js';
import { ConfigError } from './place.js';
import { REASONS } from './reasons.js';
import { argumentsOf, atLine, type Directive, parse, soleArgumentOf } from './syntax.js';

const MAX_TOTAL_BYTES = 1024 * 1024;
const MAX_INCLUDE_DEPTH = 32;
/** A name with a colon is a look-up in a RewriteMap, and not a variable. */
const VARIABLE = /\$\{([^:{}]+)\}/g;

export function readText(text: string | Uint8Array, isOurs: LoadState['isOurs']): Directive[] {
  const reader = new Reader(process.cwd(), isOurs);
  reader.count(Buffer.byteLength(text), 'the text');
  return reader.expand(parse(text, undefined));
}

export function readFile(path: string, isOurs: LoadState['isOurs']): Directive[] {
  try {
    return new Reader(dirname(path), isOurs).read(path);
  } catch (error) {
    if (error instanceof ConfigError || error instanceof RangeError) throw error;
    const message = `mod-deflate: cannot read the Apache configuration ${path}: ${asError(error).message}`;
    throw new Error(message, { cause: error });
  }
}

class Reader implements LoadState {
  readonly modules = new Set<string>();
  readonly defines = new Map<string, boolean>();
  /** Where files are read from. */
  serverRoot: string;

  /** The same folder as Directory sections name it. */
  private serverRootAsWritten: string;
  private readonly values = new Map<string, string>();
  /** The real paths of the files being read, from the outermost in. */
  private readonly open: string[] = [];
  private total = 0;

  constructor(
    private readonly folder: string,
    readonly isOurs: LoadState['isOurs'],
  ) {
    this.serverRoot = folder;
    this.serverRootAsWritten = folder;
  }

  read(file: string): Directive[] {
    const real = realpathSync(file);
    if (this.open.includes(real)) throw new Error(`it makes a cycle: ${[...this.open, real].join(' > ')}`);
    if (this.open.length > MAX_INCLUDE_DEPTH) throw new Error(`files nest over ${MAX_INCLUDE_DEPTH} deep`);
    const stats = statSync(real);
    // A pipe or a device may never end. A link to /dev/null is a way to turn a file off.
    if (!stats.isFile() && real !== '/dev/null') throw new Error(`${file} is not a regular file`);
    this.count(stats.size, file);
    this.open.push(real);
    const directives = this.expand(parse(readFileSync(real), file));
    this.open.pop();
    return directives;
  }

  count(size: number, source: string): void {
    this.total += size;
    if (this.total <= MAX_TOTAL_BYTES) return;
    throw new RangeError(
      `mod-deflate: ${source} brings the Apache configuration to ${this.total} bytes, over the limit of 1 MB`,
    );
  }

  expand(directives: readonly Directive[]): Directive[] {
    return directives.flatMap((written) => {
      // The variables in a Macro are its parameters, and its directives do not run where they stand.
      if (written.key === '<macro>') return written;
      const directive = atLine(written, () => this.fillIn(written));
      const { key, skipReason, children } = directive;
      if (key === 'include' || key === 'includeoptional') return this.include(directive);
      if (key === 'define' || key === 'undefine') return atLine(directive, () => this.define(directive));
      if (key === 'loadmodule') this.modules.add(moduleName(directive.rest));
      if (key === 'serverroot' && this.open.length > 0) {
        this.serverRoot = resolve(this.folder, soleArgumentOf(directive));
        this.serverRootAsWritten = folderOf(soleArgumentOf(directive), this.folder);
        return [];
      }
      const answer = skipReason ? undefined : evaluateCondition(directive, this);
      if (!answer)
        return { ...directive, serverRoot: this.serverRootAsWritten, children: this.expand(children) };
      if (answer.holds) return this.expand(children);
      return answer.caveat ? { ...directive, skipReason: answer.caveat } : [];
    });
  }

  private fillIn(directive: Directive): Directive {
    const rest = directive.rest.replace(VARIABLE, (written, name: string) => {
      const value = this.values.get(name) ?? process.env[name];
      // A name such as "constructor" finds an inherited property of `process.env`.
      if (typeof value !== 'string') return written;
      this.count(Math.max(0, value.length - written.length), written);
      return value;
    });
    // Search the result, since the value of a Define may contain an unknown variable. One in a trailing comment is
    // harmless.
    const [unknown] = rest.replace(/\s#[^"']*$/, '').matchAll(VARIABLE);
    return { ...directive, rest, skipReason: unknown?.[1] && REASONS.variable(unknown[1]) };
  }

  private define(directive: Directive): [] {
    const isDefined = directive.key === 'define';
    const [name = '', value] = argumentsOf(directive, 1, isDefined ? 2 : 1);
    if (name.includes(':')) throw new Error(`the name ${name} must not have a colon`);
    this.defines.set(name, isDefined);
    if (!isDefined) this.values.delete(name);
    else if (value !== undefined) this.values.set(name, value);
    return [];
  }

  private include(directive: Directive): Directive[] {
    if (this.open.length === 0) return [{ ...directive, skipReason: REASONS.include }];
    const isOptional = directive.key === 'includeoptional';
    if (directive.skipReason && isOptional) return [directive];
    return atLine(directive, () => {
      if (directive.skipReason) throw new Error(directive.skipReason);
      const files = includedFiles(soleArgumentOf(directive), this.serverRoot, isOptional);
      return files.flatMap((file) => this.read(file));
    });
  }
}
