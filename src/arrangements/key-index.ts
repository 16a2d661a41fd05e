import { NO_SLOT } from '../values/index.js';
import type { Table } from './table.js';

export const NO_GROUP = NO_SLOT;

/** Groups the listed rows of a table by one column, the key. A group's number is invalid after any change to the table. */
export abstract class KeyIndex {
  abstract readonly table: Table;
  /** The number of distinct keys. */
  abstract readonly groups: number;

  /** The group of a key, or `NO_GROUP`. */
  abstract find1(key: number): number;
  abstract length(group: number): number;
  abstract row(group: number, position: number): number;
  /** One row of each group. */
  abstract scan(): Int32Array;

  first(group: number): number {
    return this.row(group, 0);
  }

  count(key: number): number {
    const group = this.find1(key);
    return group === NO_GROUP ? 0 : this.length(group);
  }

  /** A copy of the rows under a key. */
  rows(key: number): Int32Array {
    const group = this.find1(key);
    if (group === NO_GROUP) return NO_ROWS;
    return new Int32Array(this.length(group)).map((_, position) => this.row(group, position));
  }
}

/** A column of a relation with its index. The index of an attribute's entities may be replaced at any time. */
export interface Keying {
  readonly column: number;
  readonly index: KeyIndex;
}

const NO_ROWS = new Int32Array(0);
