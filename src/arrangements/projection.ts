import type { Handover, Memory } from '../values/index.js';
import { HashIndex } from './hash-index.js';
import { type Index, linkAll, type Progress } from './relation.js';
import { Table } from './table.js';

const OCCURRENCES = 0;

/**
 * An inner level of a trie over a relation with three or more columns: for a key, the distinct values of
 * one more column. A projection ignores row versions, since a join checks those when it reaches whole rows.
 */
export class Projection implements Index {
  readonly key: string;
  /** Groups the distinct (key, value) tuples by key. */
  readonly index: HashIndex;
  readonly #source: Table;
  readonly #columns: readonly number[];
  readonly #table: Table;
  readonly #tuple: Int32Array;

  /** The last of `columns` is the value, and those before it are the key. */
  constructor(memory: Memory, source: Table, columns: readonly number[]) {
    this.key = Projection.keyFor(columns);
    this.#source = source;
    this.#columns = columns;
    this.#table = new Table(memory, columns.length, 1);
    this.#tuple = new Int32Array(columns.length);
    this.index = new HashIndex(memory, this.#table, [...columns.keys()].slice(0, -1));
  }

  static keyFor(columns: readonly number[]): string {
    return `projection ${columns.join()}`;
  }

  get size(): number {
    return this.#table.size;
  }

  link(row: number): void {
    const own = this.#table.intern(this.#project(row));
    if (this.#table.addField(own, OCCURRENCES, 1) === 1) this.index.link(own);
  }

  unlink(row: number): void {
    const own = this.#table.find(this.#project(row));
    if (this.#table.addField(own, OCCURRENCES, -1) > 0) return;
    this.index.unlink(own);
    this.#table.delete(own);
  }

  load(rows: Int32Array, progress?: Progress): void {
    this.#table.clear();
    this.index.load(new Int32Array(0));
    linkAll(this, rows, progress);
  }

  handOver(archive: Handover): void {
    this.#table.persist(archive.within('table'));
    this.index.handOver(archive);
  }

  reset(): void {
    this.#table.reset();
    this.index.reset();
  }

  #project(row: number): Int32Array {
    for (let i = 0; i < this.#columns.length; i++) this.#tuple[i] = this.#source.cell(row, this.#columns[i]);
    return this.#tuple;
  }
}
