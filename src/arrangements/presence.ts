import type { Memory } from '../values/index.js';
import { IntList } from './int-list.js';
import type { Keying } from './key-index.js';
import { type Delta, NEW, type Observer, OLD, type Relation } from './relation.js';
import { Table } from './table.js';

/** Fields of a row of `touched`: how many rows with the key entered, how many left, and one of those rows. */
const [ENTERED, LEFT, WITNESS] = [0, 1, 2];
/** The field of a row of `touched` that says in which versions (`OLD`, `NEW`) the key has a row. */
export const KEY_STATE = 3;

/**
 * Whether any row has a given key, before and after the transaction in flight: the view of a relation that
 * `[?e :name _]` needs. A presence stores only the keys that the transaction touched, and its delta has one row for
 * each key that appeared or vanished. Without a key column, all rows have the key 0.
 */
export class Presence implements Observer, Delta {
  readonly entering: IntList;
  readonly leaving: IntList;
  readonly keying: Keying | undefined;
  /** The keys that the transaction touched. Any other key is present in both versions or in neither. */
  readonly touched: Table;
  readonly #relation: Relation;
  readonly #key = new Int32Array(1);

  constructor(memory: Memory, relation: Relation, keying?: Keying) {
    this.entering = new IntList(memory);
    this.leaving = new IntList(memory);
    this.#relation = relation;
    this.keying = keying;
    this.touched = new Table(memory, 1, KEY_STATE + 1);
  }

  seal(): void {
    const { touched } = this;
    this.#tally(this.#relation.entering, ENTERED);
    this.#tally(this.#relation.leaving, LEFT);
    for (let row = 0; row < touched.top; row++) {
      const listed = this.#listed(touched.cell(row, 0));
      const state =
        (listed > touched.field(row, ENTERED) ? OLD : 0) | (listed > touched.field(row, LEFT) ? NEW : 0);
      touched.setField(row, KEY_STATE, state);
      if (state === NEW) this.entering.push(touched.field(row, WITNESS));
      if (state === OLD) this.leaving.push(touched.field(row, WITNESS));
    }
  }

  commit(): void {
    this.touched.clear();
    this.entering.clear();
    this.leaving.clear();
  }

  #listed(key: number): number {
    return this.keying ? this.keying.index.count(key) : this.#relation.listed;
  }

  #tally({ items, length }: IntList, field: number): void {
    for (let i = 0; i < length; i++) {
      this.#key[0] = this.keying ? this.#relation.cell(items[i], this.keying.column) : 0;
      const touched = this.touched.intern(this.#key);
      this.touched.addField(touched, field, 1);
      this.touched.setField(touched, WITNESS, items[i]);
    }
  }
}
