// Built-in functions as compiled joins call them: from cells to cells.
import { BUILTINS, Undefined } from '../language/index.js';
import { type Datum, NO_CELL } from '../protocol/index.js';
import type { Context } from './operator.js';

/** Text costs one unit of work for each so many characters. */
const CHARACTERS_PER_STEP = 8;

export class BoundCall {
  /** The caller puts the arguments here. */
  readonly args: Int32Array;
  readonly #name: string;
  readonly #context: Context;
  readonly #apply: (args: readonly Datum[]) => Datum | Undefined | undefined;
  readonly #data: Datum[];

  constructor(name: string, arity: number, context: Context) {
    this.args = new Int32Array(arity);
    this.#name = name;
    this.#context = context;
    this.#apply = BUILTINS.get(name)!.apply;
    this.#data = Array<Datum>(arity).fill(false);
  }

  test(): boolean {
    const outcome = this.#outcome();
    return outcome !== undefined && outcome !== false;
  }

  /** `NO_CELL` if there is no result. */
  value(): number {
    const outcome = this.#outcome();
    return outcome === undefined ? NO_CELL : this.#context.arrangements.dictionary.encode(outcome);
  }

  /** The distinct items of a result that is a list. */
  items(): number[] {
    const { dictionary } = this.#context.arrangements;
    return [...new Set((this.#outcome() as Datum[] | undefined)?.map((item) => dictionary.encode(item)))];
  }

  #outcome(): Datum | undefined {
    const { dictionary, meter } = this.#context.arrangements;
    for (let i = 0; i < this.args.length; i++) {
      const datum = (this.#data[i] = dictionary.decode(this.args[i]));
      if (typeof datum === 'string') meter.spend(Math.floor(datum.length / CHARACTERS_PER_STEP));
    }
    const outcome = this.#apply(this.#data);
    if (!(outcome instanceof Undefined)) return outcome;
    this.#context.warnings.raise(`${this.#name} gave no row for some inputs: ${outcome.cause}`);
    return undefined;
  }
}
