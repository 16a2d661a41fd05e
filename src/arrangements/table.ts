import { exhausted, plural } from '../protocol/index.js';
import {
  type Archive,
  DirtySet,
  Handover,
  type Memory,
  type Persistent,
  Slots,
  PREFETCH_COUNT,
} from '../values/index.js';
import { FreeList } from './free-list.js';
import {
  findPair,
  findSingle,
  findTuple,
  MAX_ROWS,
  NO_ROW,
  printOf,
  ROW_WIDTH,
  type Tuple,
} from './lookups.js';
import { BloomFilter } from './bloom-filter.js';

/** An emptied table keeps its storage if it has no more cells than this. */
const RETAINED = 1024;

export interface RowLimit {
  readonly rows: number;
  readonly message: string;
}

/** Gives the cell that replaces a cell, which may be the same. No two cells may get the same replacement. */
export type Renaming = (cell: number) => number;

export const NO_LIMIT: RowLimit = {
  rows: MAX_ROWS,
  message: `a relation is larger than the limit of ${plural(MAX_ROWS, 'row')}`,
};

/**
 * A set of tuples of cells, each with some integer fields of its owner's choosing.
 *
 * A tuple is known by its row number, which stays the same until it is deleted. Row r is at
 * `cells[r * stride]`: first its columns, then its fields.
 */
export class Table implements Persistent {
  readonly arity: number;
  readonly stride: number;
  readonly slots: Slots;
  readonly bloomFilter: BloomFilter;
  cells: Int32Array;
  /** The high-water mark: every row number in use is below `top`. */
  top = 0;
  limit = NO_LIMIT;
  /** The fields that hold cells. The owner must list them, so that `renameCells` finds them. */
  readonly cellFields: number[] = [];
  protected readonly memory: Memory;
  readonly #vacant: FreeList;
  /** A row's fields change far more often than its tuple, so checkpoints track and save the two separately. */
  readonly #dirtyTuples = new DirtySet();
  readonly #dirtyFields = new DirtySet();

  constructor(memory: Memory, arity: number, fields = 0) {
    this.memory = memory;
    this.arity = arity;
    this.stride = arity + fields;
    this.cells = memory.allocate(Int32Array, 0);
    this.slots = new Slots(memory, { width: ROW_WIDTH, exact: arity <= 1, load: 0.625 });
    this.bloomFilter = new BloomFilter(memory);
    this.#vacant = new FreeList(memory);
  }

  get size(): number {
    return this.top - this.#vacant.length;
  }

  cell(row: number, column: number): number {
    return this.cells[row * this.stride + column];
  }

  field(row: number, field: number): number {
    return this.cells[row * this.stride + this.arity + field];
  }

  setField(row: number, field: number, value: number): void {
    this.#dirtyFields.mark(row);
    this.cells[row * this.stride + this.arity + field] = value;
  }

  /** Adds to a field and returns the sum. */
  addField(row: number, field: number, amount: number): number {
    this.#dirtyFields.mark(row);
    return (this.cells[row * this.stride + this.arity + field] += amount);
  }

  find(tuple: Tuple, offset = 0): number {
    return this.#find(tuple, offset, printOf(tuple, offset, this.arity));
  }

  /** A faster `find`, for a table of one column. */
  find1(a: number): number {
    const { slots } = this;
    return findSingle(slots.data, slots.direct, slots.capacity, slots.origin, a);
  }

  /** A faster `find`, for a table of two columns. */
  find2(a: number, b: number): number {
    return findPair(this.slots.data, this.slots.capacity, this.slots.origin, this.cells, this.stride, a, b);
  }

  /** Returns the row of a tuple. A new tuple is inserted, with its fields set to zero. */
  intern(tuple: Tuple, offset = 0): number {
    const print = printOf(tuple, offset, this.arity);
    const found = this.#find(tuple, offset, print);
    if (found !== NO_ROW) return found;
    const row = this.append(tuple, offset);
    this.slots.insert(print, ~row);
    this.bloomFilter.add(print);
    return row;
  }

  /** Makes room in an empty table for this many rows, so that it need not grow while they are added. */
  presize(rows: number): void {
    if (this.top > 0 || rows * this.stride <= RETAINED) return;
    this.cells = this.memory.reserve(this.cells, rows * this.stride);
    if (this.arity > 1) this.slots.prepare(rows);
  }

  delete(row: number): void {
    const print = printOf(this.cells, row * this.stride, this.arity);
    this.slots.remove(this.slots.locate(print, ~row));
    this.vacate(row);
  }

  clear(): void {
    this.slots.clear();
    this.bloomFilter.drop();
    this.top = 0;
    this.#vacant.reset();
    if (this.cells.length > RETAINED) this.cells = this.memory.resize(this.cells, 0);
  }

  /** Like `clear`, but keeps the arrays for another use of similar size. */
  reset(): void {
    this.slots.reset();
    this.bloomFilter.drop();
    this.top = 0;
    this.#vacant.reset();
  }

  /** Counts the work of joins that probe this table, and may build its Bloom filter. No join may be running. */
  expectProbes(work: number): void {
    if (!this.bloomFilter.isWantedAfter(work, this.size)) return;
    this.bloomFilter.build(this.size);
    this.slots.forEach((print) => this.bloomFilter.add(print));
  }

  /** The numbers of all rows, in order. */
  usedRows(): Int32Array {
    return this.#vacant.complement(this.top);
  }

  forEachCell(visit: (cell: number) => void): void {
    for (const row of this.usedRows())
      for (let column = 0; column < this.arity; column++) visit(this.cell(row, column));
  }

  /** The least and the greatest cell of a column, among some rows. */
  extremes(rows: Int32Array, column: number): [number, number] {
    let least = rows.length === 0 ? 0 : this.cell(rows[0], column);
    let most = least;
    for (let i = 1; i < rows.length; i++) {
      const cell = this.cell(rows[i], column);
      if (cell < least) least = cell;
      if (cell > most) most = cell;
    }
    return [least, most];
  }

  persist(archive: Archive): void {
    this.top = archive.value('top', this.top);
    const { arity, stride } = this;
    const shape = { length: this.top, width: stride, memory: this.memory };
    this.cells = archive.records('rows', this.cells, {
      ...shape,
      dirty: this.#dirtyTuples,
      columns: [0, arity],
    });
    if (stride > arity)
      archive.records('fields', this.cells, {
        ...shape,
        dirty: this.#dirtyFields,
        columns: [arity, stride],
      });
    this.#vacant.persist(archive.within('vacant'));
    if (archive instanceof Handover) this.slots.handOver(archive.within('slots'));
    else if (archive.loading) this.adopt(this.usedRows());
  }

  /** Prepares the table for a handover to a thread with another dictionary. It can only be saved afterwards. */
  renameCells(rename: Renaming): void {
    const [{ cells, arity, stride }, rows, changed] = [this, this.usedRows(), [] as number[]];
    for (let i = 0; i < rows.length; i++) {
      const at = rows[i] * stride;
      for (const field of this.cellFields) cells[at + arity + field] = rename(cells[at + arity + field]);
      let column = 0;
      while (column < arity && rename(cells[at + column]) === cells[at + column]) column++;
      if (column < arity) changed.push(rows[i]);
    }
    this.rewrite(changed, rename);
  }

  /** All the rows leave the slots first, since one's new tuple may be another's old one. */
  protected rewrite(rows: readonly number[], rename: Renaming): void {
    const { cells, arity, stride, slots } = this;
    for (const row of rows) slots.remove(slots.locate(printOf(cells, row * stride, arity), ~row));
    for (const row of rows) {
      for (let at = row * stride; at < row * stride + arity; at++) cells[at] = rename(cells[at]);
      slots.insert(printOf(cells, row * stride, arity), ~row);
    }
  }

  /** Takes over rows whose cells have been loaded from a checkpoint. */
  protected adopt(rows: Int32Array): void {
    this.locate(rows);
  }

  /** Builds the structure that finds rows by their tuples. */
  protected locate(rows: Int32Array): void {
    this.slots.prepare(rows.length, ...(this.arity > 0 ? this.extremes(rows, 0) : []));
    const prints = new Int32Array(PREFETCH_COUNT);
    for (let at = 0; at < rows.length; at += PREFETCH_COUNT)
      this.#insertAll(rows.subarray(at, at + PREFETCH_COUNT), prints);
  }

  /** Stores a tuple in an unused row, which cannot be found yet. */
  protected append(tuple: Tuple, offset: number): number {
    return this.overwrite(this.#vacant.length > 0 ? this.#vacant.pop() : this.extend(), tuple, offset);
  }

  protected overwrite(row: number, tuple: Tuple, offset: number): number {
    const { cells, arity, stride } = this;
    for (let i = 0; i < arity; i++) cells[row * stride + i] = tuple[offset + i];
    for (let i = arity; i < stride; i++) cells[row * stride + i] = 0;
    this.#dirtyTuples.mark(row);
    this.#dirtyFields.mark(row);
    return row;
  }

  /** Frees a row that can no longer be found. */
  protected vacate(row: number): void {
    if (this.size > 1) this.#vacant.push(row);
    else this.clear();
  }

  /** Allocates the next row number that has never been used. */
  protected extend(): number {
    if (this.top >= this.limit.rows) throw exhausted(this.limit.message);
    this.cells = this.memory.reserve(this.cells, (this.top + 1) * this.stride);
    return this.top++;
  }

  /** Renumbers the rows from zero without gaps, and frees the space of deleted rows. */
  protected renumber(): void {
    const [rows, { cells, stride }] = [this.usedRows(), this];
    this.cells = this.memory.allocate(Int32Array, rows.length * stride);
    this.memory.free(cells);
    this.bloomFilter.drop();
    this.#dirtyTuples.markAll();
    this.#dirtyFields.markAll();
    this.top = rows.length;
    this.#vacant.reset();
    for (let row = 0; row < rows.length; row++)
      for (let i = 0; i < stride; i++) this.cells[row * stride + i] = cells[rows[row] * stride + i];
    this.locate(this.usedRows());
  }

  #insertAll(rows: Int32Array, prints: Int32Array): void {
    const { cells, arity, stride } = this;
    for (let i = 0; i < rows.length; i++) prints[i] = printOf(cells, rows[i] * stride, arity);
    this.slots.prefetch(prints, rows.length);
    for (let i = 0; i < rows.length; i++) this.slots.insert(prints[i], ~rows[i]);
  }

  #find(tuple: Tuple, offset: number, print: number): number {
    const { slots, arity } = this;
    if (arity <= 1) return this.find1(print);
    return findTuple(
      slots.data,
      slots.capacity,
      slots.origin,
      this.cells,
      this.stride,
      arity,
      tuple,
      offset,
      print,
    );
  }
}
