// The variables that a kernel has bound so far, and the code for their values.
import type { ResourceScope } from '../../arrangements/index.js';
import type { Term } from '../../language/index.js';
import { NO_CELL, REFERENCE } from '../../protocol/index.js';
import type { Dictionary } from '../../values/index.js';
import type { SourceWriter } from '../kernel/source-writer.js';

/**
 * The names of a value in the generated code. The result of arithmetic has a `double`, and its `cell` is `NO_CELL` until
 * something needs that. So a number that is only compared or summed never enters the dictionary.
 */
export interface Value {
  readonly cell: string;
  readonly double?: string;
}

export class Bindings {
  readonly #writer: SourceWriter;
  readonly #scope: ResourceScope;
  readonly #dictionary: Dictionary;
  #variables = new Map<string, Value>();

  constructor(writer: SourceWriter, scope: ResourceScope, dictionary: Dictionary) {
    this.#writer = writer;
    this.#scope = scope;
    this.#dictionary = dictionary;
  }

  /** The first two arguments of the functions in `values/entries.ts`. */
  get entries(): string {
    return `${this.#writer.field(this.#dictionary, 'types')}, ${this.#writer.field(this.#dictionary, 'numbers')}`;
  }

  has(name: string): boolean {
    return this.#variables.has(name);
  }

  valueOf(term: Term): Value {
    if (term.kind === 'constant') return { cell: this.#writer.bind('constant', this.#scope.pin(term.value)) };
    const value = term.kind === 'variable' && this.#variables.get(term.name);
    if (!value) throw new Error('a join reads a variable that it has not bound');
    return value;
  }

  /** An expression for a term's cell. */
  cell(term: Term): string {
    return this.cellOf(this.valueOf(term));
  }

  cellOf({ cell, double }: Value): string {
    if (!double) return cell;
    const isInline = `(${double} | 0) === ${double} && ${double} < ${REFERENCE} && ${double} >= ${-REFERENCE}`;
    const encoded = `${this.#writer.rebuilt(this.#dictionary, { rebuild: 'dictionary' })}.encode(${double})`;
    return `(${cell} !== ${NO_CELL} ? ${cell} : (${cell} = ${isInline} ? ${double} | 0 : ${encoded}))`;
  }

  /** An expression for a value as a double, which is NaN unless it is a number that a double holds. */
  doubleOf({ cell, double }: Value): string {
    return double ?? `(${cell} < ${REFERENCE} ? ${cell} : doubleOf(${this.entries}, ${cell}))`;
  }

  /** Binds `term` if it is an unbound variable, and otherwise continues the innermost loop unless it equals the value. */
  unify(term: Term, value: Value): void {
    if (term.kind !== 'variable' || this.has(term.name))
      this.#writer.line(`if (${this.cellOf(value)} !== ${this.cell(term)}) continue;`);
    else
      this.#variables.set(
        term.name,
        value.double ? value : { cell: this.#writer.constant('value', value.cell) },
      );
  }

  /** Writes code that has variables of its own. */
  apart(write: () => void): void {
    const outer = this.#variables;
    this.#variables = new Map();
    write();
    this.#variables = outer;
  }
}
