// Groups a table's rows by some of its columns, the key. Counting a group and listing it are what a
// worst-case optimal join needs, and the table itself validates.
//
// A group is a slot (hash, start, extent) and a block of row numbers in an arena. Each row knows its position
// in its block, so it is removed by moving the last row into its place. Every operation takes constant time,
// amortised, however many rows share a key. A key is not stored: it is read from the group's first row.
import { ENTRY, HASH, hashNext, hashOne, type Memory, Slots } from '../values/index.js';
import { Arena } from './arena.js';
import type { Follower } from './relation.js';
import { hashTuple, MAX_ROWS, type Table, type Tuple } from './table.js';

export const NO_GROUP = -1;

const SLOT_WIDTH = 3;
const START = ENTRY;
/** The group's length in the low bits, and its block's order above them. */
const EXTENT = 2;
const LENGTH_MASK = MAX_ROWS;
const ORDER_SHIFT = 27;

export class HashIndex implements Follower {
  readonly table: Table;
  readonly arena: Arena;
  size = 0;
  readonly #memory: Memory;
  readonly #columns: readonly number[];
  readonly #slots: Slots;
  readonly #key: Int32Array;
  #positions: Int32Array;
  #scan: Int32Array | undefined;

  constructor(memory: Memory, table: Table, columns: readonly number[]) {
    this.table = table;
    this.arena = new Arena(memory);
    this.#memory = memory;
    this.#columns = columns;
    this.#slots = new Slots(memory, SLOT_WIDTH);
    this.#key = new Int32Array(columns.length);
    this.#positions = memory.allocate(Int32Array, 0);
  }

  /** The number of distinct keys. */
  get groups(): number {
    return this.#slots.size;
  }

  /** The group of a key. It is void after the next change. */
  find(key: Tuple): number {
    const { data, mask } = this.#slots;
    const columns = this.#columns;
    const hash = hashTuple(key, 0, columns.length);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const group = slot * SLOT_WIDTH;
      if (data[group + START] === 0) return NO_GROUP;
      if (data[group + HASH] !== hash) continue;
      const row = this.first(group);
      let same = 0;
      while (same < columns.length && this.table.cell(row, columns[same]) === key[same]) same++;
      if (same === columns.length) return group;
    }
  }

  /** `find` for one column, where equal hashes mean equal keys. */
  find1(key: number): number {
    const { data, mask } = this.#slots;
    const hash = hashOne(key);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const group = slot * SLOT_WIDTH;
      if (data[group + START] === 0) return NO_GROUP;
      if (data[group + HASH] === hash) return group;
    }
  }

  /** Where a group's rows start in the arena. */
  start(group: number): number {
    return this.#slots.data[group + START];
  }

  length(group: number): number {
    return this.#slots.data[group + EXTENT] & LENGTH_MASK;
  }

  first(group: number): number {
    return this.row(group, 0);
  }

  row(group: number, position: number): number {
    return this.arena.data[this.start(group) + position];
  }

  /** A copy of the rows under a one-column key. */
  rows(key: number): Int32Array {
    const group = this.find1(key);
    if (group === NO_GROUP) return NO_ROWS;
    return this.arena.data.slice(this.start(group), this.start(group) + this.length(group));
  }

  /** One row of each group. */
  scan(): Int32Array {
    if (this.#scan) return this.#scan;
    const { data } = this.#slots;
    const rows = new Int32Array(this.groups);
    for (let group = 0, length = 0; group < data.length; group += SLOT_WIDTH) {
      if (data[group + START] !== 0) rows[length++] = this.first(group);
    }
    return (this.#scan = rows);
  }

  link(row: number): void {
    const group = this.#groupOf(row);
    if (row >= this.#positions.length)
      this.#positions = this.#memory.reserve(this.#positions, this.table.top);
    this.#scan = undefined;
    this.size++;
    if (group === NO_GROUP) return this.#open(row);
    const { data } = this.#slots;
    const length = data[group + EXTENT] & LENGTH_MASK;
    const order = data[group + EXTENT] >>> ORDER_SHIFT;
    if (length === 1 << order) this.#resize(group, order + 1);
    this.arena.data[data[group + START] + length] = row;
    this.#positions[row] = length;
    data[group + EXTENT]++;
  }

  unlink(row: number): void {
    const group = this.#groupOf(row);
    const { data } = this.#slots;
    const start = data[group + START];
    const length = --data[group + EXTENT] & LENGTH_MASK;
    const order = data[group + EXTENT] >>> ORDER_SHIFT;
    this.#scan = undefined;
    this.size--;
    if (length === 0) {
      this.arena.release(start, order);
      return this.#slots.remove(group);
    }
    const last = this.arena.data[start + length];
    const position = this.#positions[row];
    this.arena.data[start + position] = last;
    this.#positions[last] = position;
    if (length * 4 <= 1 << order) this.#resize(group, order - 1);
  }

  load(rows: Int32Array): void {
    this.#slots.clear();
    this.arena.clear();
    this.#positions = this.#memory.resize(this.#positions, this.table.top);
    this.#scan = undefined;
    this.size = 0;
    for (let i = 0; i < rows.length; i++) this.link(rows[i]);
  }

  #groupOf(row: number): number {
    const columns = this.#columns;
    if (columns.length === 1) return this.find1(this.table.cell(row, columns[0]));
    for (let i = 0; i < columns.length; i++) this.#key[i] = this.table.cell(row, columns[i]);
    return this.find(this.#key);
  }

  #open(row: number): void {
    const columns = this.#columns;
    let hash = hashOne(this.table.cell(row, columns[0]));
    for (let i = 1; i < columns.length; i++) hash = hashNext(hash, this.table.cell(row, columns[i]));
    const start = this.arena.allocate(0);
    const group = this.#slots.insert(hash, start);
    this.#slots.data[group + EXTENT] = 1;
    this.arena.data[start] = row;
    this.#positions[row] = 0;
  }

  #resize(group: number, order: number): void {
    const { data } = this.#slots;
    const length = data[group + EXTENT] & LENGTH_MASK;
    data[group + START] = this.arena.move(
      data[group + START],
      data[group + EXTENT] >>> ORDER_SHIFT,
      order,
      length,
    );
    data[group + EXTENT] = length | (order << ORDER_SHIFT);
  }
}

const NO_ROWS = new Int32Array(0);
