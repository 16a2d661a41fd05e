import { type Datum, exhausted, plural } from '../../protocol/index.js';
import type { Undefined } from './numbers.js';

/** A function's result. `Undefined` (invalid input) raises a warning. `undefined` (a search found nothing) does not. */
export type Outcome = Datum | Undefined | undefined;

export interface Builtin {
  readonly least: number;
  readonly most: number;
  /** Computes the function, and must not change its arguments. */
  readonly apply: (args: readonly Datum[]) => Outcome;
  /** Set for a test that gives true or false for any arguments. It never warns, so it may run at any time. */
  readonly isTotal?: true;
  /** Set if the function looks into a list, which a query may then be given as one argument. */
  readonly takesList?: true;
}

const MAX_ITEMS = 1_000_000;

export function any(least: number, most: number, apply: Builtin['apply']): Builtin {
  return { least, most, apply };
}

/** Must be called before a function builds a list whose length its arguments do not bound. */
export function checkItems(name: string, count: number): void {
  if (count > MAX_ITEMS) throw exhausted(`${name} gives more than the limit of ${plural(MAX_ITEMS, 'item')}`);
}
