import type { Table } from '../../../arrangements/index.js';
import type { Aggregates } from '../../../language/index.js';
import type { Context } from '../../operator.js';

/** The groups of an aggregating head: a table of their keys, with fields of the head's choosing. */
export class Grouping {
  readonly groups: Table;
  /** The columns of a head tuple that hold aggregates. */
  readonly aggregated: readonly number[];
  readonly #keys: readonly number[];
  readonly #key: Int32Array;
  readonly #tuple: Int32Array;

  constructor(context: Context, aggregates: Aggregates, fields: number) {
    this.#keys = [...aggregates.keys()].filter((column) => !aggregates[column]);
    this.aggregated = [...aggregates.keys()].filter((column) => aggregates[column]);
    this.groups = context.scope.table(this.#keys.length, fields);
    this.#key = new Int32Array(this.#keys.length);
    this.#tuple = new Int32Array(aggregates.length);
  }

  /** Returns the group of a head tuple, creating the group if it is new. */
  groupOf(tuples: Int32Array, offset: number): number {
    for (let i = 0; i < this.#keys.length; i++) this.#key[i] = tuples[offset + this.#keys[i]];
    return this.groups.intern(this.#key);
  }

  /** Builds a head tuple from a group's key and its aggregate values, which are its fields from `first` on. */
  tupleOf(group: number, first: number): Int32Array {
    const { groups, aggregated } = this;
    for (let i = 0; i < this.#keys.length; i++) this.#tuple[this.#keys[i]] = groups.cell(group, i);
    for (let i = 0; i < aggregated.length; i++) this.#tuple[aggregated[i]] = groups.field(group, first + i);
    return this.#tuple;
  }
}
