// Groups a table's rows by some of its columns, the key. Counting a group and listing it are what a
// worst-case optimal join needs, and the table itself validates.
//
// A group is a slot (print, start, extent) and a block of entries in an arena. An entry is a row number and a
// copy of the row's first column outside the key, so that proposing values reads the block alone. Each row knows
// its position in its block, so it is removed by moving the last entry into its place. Every operation takes
// constant time, amortised, however many rows share a key. A key is not stored: it is read from the first row.
import { ENTRY, fold, type Memory, NO_SLOT, Slots, WARM_COUNT } from '../values/index.js';
import { Arena } from './arena.js';
import type { Follower } from './relation.js';
import { ENTRY_WIDTH, entriesOf, printOf, MAX_ROWS, type Table, type Tuple } from './table.js';

export const NO_GROUP = NO_SLOT;

const SLOT_WIDTH = 3;
const START = ENTRY;
/** The group's length in the low bits, and its block's order above them. */
const EXTENT = 2;
const LENGTH_MASK = MAX_ROWS;
const ORDER_SHIFT = 27;
/** The start of a group that has no block yet. */
const UNPLACED = -1;
const KEYS = new Int32Array(WARM_COUNT);

export class HashIndex implements Follower {
  readonly table: Table;
  readonly arena: Arena;
  size = 0;
  readonly #memory: Memory;
  readonly #columns: readonly number[];
  /** The column that entries carry. */
  readonly #carried: number;
  readonly #slots: Slots;
  readonly #key: Int32Array;
  #positions: Int32Array;
  #keys: Int32Array | undefined;

  constructor(memory: Memory, table: Table, columns: readonly number[]) {
    this.table = table;
    this.arena = new Arena(memory);
    this.#carried = Math.max(
      0,
      Array.from({ length: table.arity }).findIndex((_, column) => !columns.includes(column)),
    );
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
    const slots = this.#slots;
    const columns = this.#columns;
    for (
      let group = slots.find(printOf(key, 0, columns.length));
      group !== NO_GROUP;
      group = slots.next(group)
    ) {
      const row = this.first(group);
      let same = 0;
      while (same < columns.length && this.table.cell(row, columns[same]) === key[same]) same++;
      if (same === columns.length) return group;
    }
    return NO_GROUP;
  }

  /** `find` for one column, which is its own print. */
  find1(key: number): number {
    return this.#slots.find(key);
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
    return this.arena.data[this.start(group) + position * ENTRY_WIDTH];
  }

  /** A copy of the rows under a one-column key. */
  rows(key: number): Int32Array {
    const group = this.find1(key);
    if (group === NO_GROUP) return NO_ROWS;
    return new Int32Array(this.length(group)).map((_, position) => this.row(group, position));
  }

  /** One row of each group. */
  scan(): Int32Array {
    const { data } = this.#slots;
    const rows = new Int32Array(this.groups);
    for (let group = 0, length = 0; group < data.length; group += SLOT_WIDTH) {
      if (data[group + START] !== 0) rows[length++] = this.first(group);
    }
    return rows;
  }

  /** An entry for each group of a one-column index, which carries its key. */
  keys(): Int32Array {
    return (this.#keys ??= entriesOf(this.table, this.scan(), this.#columns[0]));
  }

  link(row: number): void {
    const group = this.#groupOf(row);
    if (row >= this.#positions.length)
      this.#positions = this.#memory.reserve(this.#positions, this.table.top);
    this.#keys = undefined;
    this.size++;
    if (group === NO_GROUP) return this.#open(row);
    const { data } = this.#slots;
    const length = data[group + EXTENT] & LENGTH_MASK;
    const order = data[group + EXTENT] >>> ORDER_SHIFT;
    if (length === 1 << order) this.#resize(group, order + 1);
    this.#put(data[group + START], length, row, this.table.cell(row, this.#carried));
    data[group + EXTENT]++;
  }

  unlink(row: number): void {
    const group = this.#groupOf(row);
    const { data } = this.#slots;
    const start = data[group + START];
    const length = --data[group + EXTENT] & LENGTH_MASK;
    const order = data[group + EXTENT] >>> ORDER_SHIFT;
    this.#keys = undefined;
    this.size--;
    if (length === 0) {
      this.arena.release(start, order);
      return this.#slots.remove(group);
    }
    const last = start + length * ENTRY_WIDTH;
    this.#put(start, this.#positions[row], this.arena.data[last], this.arena.data[last + 1]);
    if (length * 4 <= 1 << order) this.#resize(group, order - 1);
  }

  load(rows: Int32Array): void {
    this.#slots.clear();
    this.arena.clear();
    this.#positions = this.#memory.resize(this.#positions, this.table.top);
    this.#keys = undefined;
    this.size = 0;
    if (this.#columns.length === 1) this.#sort(rows, this.#columns[0]);
    else for (let i = 0; i < rows.length; i++) this.link(rows[i]);
  }

  /** A counting sort, so that no block has to grow or move. */
  #sort(rows: Int32Array, column: number): void {
    const span = this.table.span(rows, column);
    if (Slots.areDense(rows.length, span)) this.#slots.prepare(rows.length, span);
    for (let at = 0; at < rows.length; at += WARM_COUNT)
      this.#count(rows.subarray(at, at + WARM_COUNT), column);
    this.#slots.fit();
    this.#allocateBlocks();
    for (let at = 0; at < rows.length; at += WARM_COUNT)
      this.#place(rows.subarray(at, at + WARM_COUNT), column);
    this.size = rows.length;
  }

  /** Gives each row its position in a group that has no block yet. */
  #count(rows: Int32Array, column: number): void {
    const slots = this.#slots;
    this.#warm(rows, column);
    for (let i = 0; i < rows.length; i++) {
      let group = slots.find(KEYS[i]);
      if (group === NO_GROUP) {
        group = slots.insert(KEYS[i], UNPLACED);
        slots.data[group + EXTENT] = 0;
      }
      this.#positions[rows[i]] = slots.data[group + EXTENT]++;
    }
  }

  #allocateBlocks(): void {
    const { data } = this.#slots;
    let entries = 0;
    for (let group = 0; group < data.length; group += SLOT_WIDTH)
      if (data[group + START] !== 0) entries += 1 << orderFor(data[group + EXTENT]);
    this.arena.reserve(entries);
    for (let group = 0; group < data.length; group += SLOT_WIDTH) {
      if (data[group + START] === 0) continue;
      const order = orderFor(data[group + EXTENT]);
      data[group + START] = this.arena.allocate(order);
      data[group + EXTENT] |= order << ORDER_SHIFT;
    }
  }

  /** All starts are found before any entry is written, so that the writes' cache misses overlap too. */
  #place(rows: Int32Array, column: number): void {
    const starts = KEYS;
    this.#warm(rows, column);
    for (let i = 0; i < rows.length; i++) starts[i] = this.start(this.#slots.find(KEYS[i]));
    for (let i = 0; i < rows.length; i++)
      this.#put(starts[i], this.#positions[rows[i]], rows[i], this.table.cell(rows[i], this.#carried));
  }

  /** Leaves the rows' keys in `KEYS`. */
  #warm(rows: Int32Array, column: number): void {
    for (let i = 0; i < rows.length; i++) KEYS[i] = this.table.cell(rows[i], column);
    this.#slots.warm(KEYS, rows.length);
  }

  #groupOf(row: number): number {
    const columns = this.#columns;
    if (columns.length === 1) return this.find1(this.table.cell(row, columns[0]));
    for (let i = 0; i < columns.length; i++) this.#key[i] = this.table.cell(row, columns[i]);
    return this.find(this.#key);
  }

  #open(row: number): void {
    const columns = this.#columns;
    let print = this.table.cell(row, columns[0]);
    for (let i = 1; i < columns.length; i++) print = fold(print, this.table.cell(row, columns[i]));
    const start = this.arena.allocate(0);
    const group = this.#slots.insert(print, start);
    this.#slots.data[group + EXTENT] = 1;
    this.#put(start, 0, row, this.table.cell(row, this.#carried));
  }

  #put(start: number, position: number, row: number, carried: number): void {
    this.arena.data[start + position * ENTRY_WIDTH] = row;
    this.arena.data[start + position * ENTRY_WIDTH + 1] = carried;
    this.#positions[row] = position;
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

function orderFor(length: number): number {
  return 32 - Math.clz32(length - 1);
}
