// A call of a built-in function from a compiled join, for the cases that the generated code does not compute itself.
import type { ResourceScope } from '../../arrangements/index.js';
import { BUILTINS, type Outcome, Undefined } from '../../language/index.js';
import { type Datum, NO_CELL } from '../../protocol/index.js';
import { fold } from '../../values/index.js';
import type { Context } from '../operator.js';

/** Text costs one unit of work for each so many characters. */
const CHARACTERS_PER_STEP = 8;
/** A call gets a memo of this many results once it has been made `MEMO_AFTER` times. */
const [MEMO_PLACES, MEMO_AFTER] = [2 ** 12, 2 ** 9];
/** The result of a test that passes. */
const PASSED = 1;

export function passes(outcome: Outcome): boolean {
  return outcome !== undefined && outcome !== false && !(outcome instanceof Undefined);
}

export class BoundCall {
  /** The caller puts the arguments here. */
  readonly args: Int32Array;
  readonly #name: string;
  readonly #context: Context;
  readonly #scope: ResourceScope;
  readonly #apply: (args: readonly Datum[]) => Outcome;
  readonly #data: Datum[];
  /** Recent arguments, each followed by its result. A column often has few values, such as days or categories. */
  #memo: Int32Array | undefined;
  #calls = 0;
  /** The dictionary's number of sweeps when the memo was last emptied. */
  #sweeps = -1;

  constructor(name: string, arity: number, context: Context, scope: ResourceScope) {
    this.args = new Int32Array(arity);
    this.#name = name;
    this.#context = context;
    this.#scope = scope;
    this.#apply = BUILTINS.get(name)!.apply;
    this.#data = Array<Datum>(arity).fill(false);
  }

  test(): boolean {
    return this.#result(true) !== NO_CELL;
  }

  /** `NO_CELL` if there is no result. */
  value(): number {
    return this.#result(false);
  }

  /** The distinct items of a result that is a list. */
  items(): number[] {
    const [{ dictionary }, list] = [this.#context.arrangements, this.#outcome()];
    return Array.isArray(list) ? [...new Set(list.map((item) => dictionary.encode(item)))] : [];
  }

  #result(isTest: boolean): number {
    const [{ args }, memo] = [this, this.#validMemo()];
    let at = 0;
    if (memo) {
      for (let i = 0; i < args.length; i++) at = fold(at, args[i]);
      at = (at & (MEMO_PLACES - 1)) * (args.length + 1);
      let same = 0;
      while (same < args.length && memo[at + same] === args[same]) same++;
      if (same === args.length) return memo[at + same];
    }
    const outcome = this.#outcome();
    if (outcome instanceof Undefined) return NO_CELL;
    let cell = NO_CELL;
    if (isTest) cell = passes(outcome) ? PASSED : NO_CELL;
    else if (outcome !== undefined) cell = this.#context.arrangements.encodeComputed(outcome);
    if (!memo) return cell;
    for (let i = 0; i < args.length; i++) memo[at + i] = args[i];
    return (memo[at + args.length] = cell);
  }

  #validMemo(): Int32Array | undefined {
    const { sweeps } = this.#context.arrangements.dictionary;
    if (sweeps === this.#sweeps) return this.#memo;
    if (++this.#calls < MEMO_AFTER || this.args.length === 0) return undefined;
    this.#memo ??= this.#scope.memory.allocate(Int32Array, MEMO_PLACES * (this.args.length + 1));
    [this.#sweeps, this.#calls] = [sweeps, 0];
    return this.#memo.fill(NO_CELL);
  }

  #outcome(): Outcome {
    const { dictionary, meter } = this.#context.arrangements;
    for (let i = 0; i < this.args.length; i++) {
      const datum = (this.#data[i] = dictionary.decode(this.args[i]));
      if (typeof datum === 'string') meter.spend(Math.floor(datum.length / CHARACTERS_PER_STEP));
    }
    const outcome = this.#apply(this.#data);
    if (outcome instanceof Undefined) this.#context.warnings.raise(outcome.warningFor(this.#name));
    return outcome;
  }
}
