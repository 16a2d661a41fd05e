// A call of a built-in function from a compiled join, for the cases that the generated code does not compute itself.
// Workers load this file, so it imports the functions without the parser.
import type { Outcome } from '../../language/functions/builtin.js';
import { BUILTINS } from '../../language/functions/builtins.js';
import { Undefined } from '../../language/functions/numbers.js';
import { type Datum, NO_CELL } from '../../protocol/index.js';
import { type Dictionary, fold } from '../../values/index.js';

/** Text costs one unit of work for each so many characters. */
const CHARACTERS_PER_STEP = 8;
/** A call gets a memo of this many results once it has been made `MEMO_AFTER` times. */
const [MEMO_PLACES, MEMO_AFTER] = [2 ** 12, 2 ** 9];
/** The result of a test that passes. */
const PASSED = 1;

export function passes(outcome: Outcome): boolean {
  return outcome !== undefined && outcome !== false && !(outcome instanceof Undefined);
}

/** What a call needs from the thread that runs it. */
export interface CallHost {
  readonly dictionary: Pick<Dictionary, 'decode' | 'encode' | 'sweeps'>;
  readonly meter: { spend(work: number): void };
  encodeComputed(datum: Datum): number;
  warn(text: string): void;
  allocate(length: number): Int32Array;
}

export class BoundCall {
  /** The caller puts the arguments here. */
  readonly args: Int32Array;
  readonly #name: string;
  readonly #host: CallHost;
  readonly #apply: (args: readonly Datum[]) => Outcome;
  readonly #data: Datum[];
  /** Recent arguments, each followed by its result and its work. A column often has few values, such as days or categories. */
  #memo: Int32Array | undefined;
  #calls = 0;
  /** The work that the last evaluation spent on its arguments. */
  #work = 0;
  /** The dictionary's number of sweeps when the memo was last emptied. */
  #sweeps = -1;

  constructor(name: string, args: Int32Array, host: CallHost) {
    this.args = args;
    this.#name = name;
    this.#host = host;
    this.#apply = BUILTINS.get(name)!.apply;
    this.#data = Array<Datum>(args.length).fill(false);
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
    const [{ dictionary }, list] = [this.#host, this.#outcome()];
    return Array.isArray(list) ? [...new Set(list.map((item) => dictionary.encode(item)))] : [];
  }

  #result(isTest: boolean): number {
    const [{ args }, memo] = [this, this.#validMemo()];
    let at = 0;
    if (memo) {
      for (let i = 0; i < args.length; i++) at = fold(at, args[i]);
      at = (at & (MEMO_PLACES - 1)) * (args.length + 2);
      let same = 0;
      while (same < args.length && memo[at + same] === args[same]) same++;
      if (same === args.length) {
        // The work must not depend on which thread's memo has the arguments.
        this.#host.meter.spend(memo[at + same + 1]);
        return memo[at + same];
      }
    }
    const outcome = this.#outcome(isTest);
    if (outcome instanceof Undefined) return NO_CELL;
    let cell = NO_CELL;
    if (isTest) cell = passes(outcome) ? PASSED : NO_CELL;
    else if (outcome !== undefined) cell = this.#host.encodeComputed(outcome);
    // Encoding a list or other object costs work by its size, which the memo does not record.
    if (
      !memo ||
      Array.isArray(outcome) ||
      (typeof outcome === 'object' && !isTest && !(outcome instanceof Date))
    )
      return cell;
    for (let i = 0; i < args.length; i++) memo[at + i] = args[i];
    memo[at + args.length + 1] = this.#work;
    return (memo[at + args.length] = cell);
  }

  #validMemo(): Int32Array | undefined {
    const { sweeps } = this.#host.dictionary;
    if (sweeps === this.#sweeps) return this.#memo;
    if (++this.#calls < MEMO_AFTER || this.args.length === 0) return undefined;
    this.#memo ??= this.#host.allocate(MEMO_PLACES * (this.args.length + 2));
    [this.#sweeps, this.#calls] = [sweeps, 0];
    return this.#memo.fill(NO_CELL);
  }

  /** A list that is only tested costs work here, since it is not encoded. */
  #outcome(isTest = false): Outcome {
    const { dictionary, meter } = this.#host;
    this.#work = 0;
    for (let i = 0; i < this.args.length; i++) {
      const datum = (this.#data[i] = dictionary.decode(this.args[i]));
      if (typeof datum === 'string') this.#work += Math.floor(datum.length / CHARACTERS_PER_STEP);
    }
    meter.spend(this.#work);
    const outcome = this.#apply(this.#data);
    if (Array.isArray(outcome) && isTest) meter.spend(outcome.length);
    if (outcome instanceof Undefined) this.#host.warn(outcome.warningFor(this.#name));
    return outcome;
  }
}
