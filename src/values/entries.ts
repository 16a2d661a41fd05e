// The dictionary's entries as arrays, and the plain functions that read them. Compiled joins call these on any thread.
import { REFERENCE } from '../protocol/index.js';
import { Kind } from './order.js';

/** Besides a `Kind`, an entry's type may be one of these: a number beyond ±2^53, or an id that is not in use. */
export const [BIGINT, VACANT] = [254, 255];

/** The arrays in which the entry of the cell `REFERENCE + id` is at index `id`. */
export interface Entries {
  readonly types: Uint8Array;
  /** A double's value, an instant's time, a string's address in the text arena, or an index into a list of objects. */
  readonly numbers: Float64Array;
}

/** Whether an entry of this type is an object on the JavaScript heap. */
export function isObject(type: number): boolean {
  return type !== Kind.number && type !== Kind.string && type !== Kind.instant && type !== VACANT;
}

/** The value of a cell that is not a small integer, if it is a double. Otherwise NaN. */
export function doubleOf(types: Uint8Array, numbers: Float64Array, cell: number): number {
  return types[cell - REFERENCE] === Kind.number ? numbers[cell - REFERENCE] : NaN;
}

/** `a - b` if both cells are instants, or both are numbers that a double holds. Otherwise NaN. */
export function difference(types: Uint8Array, numbers: Float64Array, a: number, b: number): number {
  if (a < REFERENCE) return a - (b < REFERENCE ? b : doubleOf(types, numbers, b));
  if (b < REFERENCE) return doubleOf(types, numbers, a) - b;
  const type = types[a - REFERENCE];
  const isScalar = type === Kind.instant || type === Kind.number;
  return isScalar && type === types[b - REFERENCE] ? numbers[a - REFERENCE] - numbers[b - REFERENCE] : NaN;
}
