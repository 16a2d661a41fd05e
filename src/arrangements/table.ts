import { exhausted, plural } from '../protocol/index.js';
import { ENTRY, HASH, hashNext, hashOne, type Memory, Slots } from '../values/index.js';
import { IntList } from './int-list.js';

export const NO_ROW = -1;
export const MAX_ROWS = 2 ** 27 - 1;

const SLOT_WIDTH = 2;
/** An emptied table keeps its storage if it has no more cells than this. */
const RETAINED = 1024;

export interface RowLimit {
  readonly rows: number;
  readonly message: string;
}

export const NO_LIMIT: RowLimit = {
  rows: MAX_ROWS,
  message: `a relation is larger than the limit of ${plural(MAX_ROWS, 'row')}`,
};

export type Tuple = ArrayLike<number>;

export function hashTuple(tuple: Tuple, offset: number, arity: number): number {
  let hash = arity === 0 ? 0 : hashOne(tuple[offset]);
  for (let i = 1; i < arity; i++) hash = hashNext(hash, tuple[offset + i]);
  return hash;
}

/**
 * A set of tuples of cells, each with some integer fields of its owner's choosing.
 *
 * A tuple is known by its row number, which stays the same until it is deleted. Row r is at
 * `cells[r * stride]`: first its columns, then its fields.
 */
export class Table {
  readonly arity: number;
  readonly stride: number;
  cells: Int32Array;
  /** All row numbers in use are below this. */
  top = 0;
  /** The most rows that the table may hold. */
  limit = NO_LIMIT;
  protected readonly memory: Memory;
  readonly #slots: Slots;
  readonly #vacant: IntList;

  constructor(memory: Memory, arity: number, fields = 0) {
    this.memory = memory;
    this.arity = arity;
    this.stride = arity + fields;
    this.cells = memory.allocate(Int32Array, 0);
    this.#slots = new Slots(memory, SLOT_WIDTH);
    this.#vacant = new IntList(memory);
  }

  get size(): number {
    return this.#slots.size;
  }

  cell(row: number, column: number): number {
    return this.cells[row * this.stride + column];
  }

  field(row: number, field: number): number {
    return this.cells[row * this.stride + this.arity + field];
  }

  setField(row: number, field: number, value: number): void {
    this.cells[row * this.stride + this.arity + field] = value;
  }

  /** Adds to a field and returns the sum. */
  addField(row: number, field: number, amount: number): number {
    return (this.cells[row * this.stride + this.arity + field] += amount);
  }

  /** Copies a row's columns into `target`. */
  read(row: number, target: Int32Array, offset = 0): void {
    for (let i = 0; i < this.arity; i++) target[offset + i] = this.cells[row * this.stride + i];
  }

  find(tuple: Tuple, offset = 0): number {
    return this.#find(tuple, offset, hashTuple(tuple, offset, this.arity));
  }

  /** `find` for one column, where equal hashes mean equal tuples. */
  find1(a: number): number {
    const { data, mask } = this.#slots;
    const hash = hashOne(a);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const entry = data[slot * SLOT_WIDTH + ENTRY];
      if (entry === 0 || data[slot * SLOT_WIDTH + HASH] === hash) return entry - 1;
    }
  }

  /** `find` for two columns. */
  find2(a: number, b: number): number {
    const { data, mask } = this.#slots;
    const hash = hashNext(hashOne(a), b);
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const row = data[slot * SLOT_WIDTH + ENTRY] - 1;
      if (row === NO_ROW) return NO_ROW;
      if (data[slot * SLOT_WIDTH + HASH] !== hash) continue;
      if (this.cells[row * this.stride] === a && this.cells[row * this.stride + 1] === b) return row;
    }
  }

  /** The row of a tuple, which is added with its fields at zero if it is new. */
  intern(tuple: Tuple, offset = 0): number {
    const hash = hashTuple(tuple, offset, this.arity);
    const found = this.#find(tuple, offset, hash);
    if (found !== NO_ROW) return found;
    const row = this.#vacant.length > 0 ? this.#vacant.pop() : this.extend();
    const { cells, arity, stride } = this;
    for (let i = 0; i < arity; i++) cells[row * stride + i] = tuple[offset + i];
    for (let i = arity; i < stride; i++) cells[row * stride + i] = 0;
    this.#slots.insert(hash, row + 1);
    return row;
  }

  delete(row: number): void {
    const hash = hashTuple(this.cells, row * this.stride, this.arity);
    this.#slots.remove(this.#slots.locate(hash, row + 1));
    if (this.size > 0) this.#vacant.push(row);
    else this.clear();
  }

  clear(): void {
    this.#slots.clear();
    this.top = 0;
    this.#vacant.clear();
    if (this.cells.length > RETAINED) this.cells = this.memory.resize(this.cells, 0);
  }

  /** Visits every row, in no particular order. The visitor must not add or delete any. */
  forEach(visit: (row: number) => void): void {
    const { data } = this.#slots;
    for (let at = ENTRY; at < data.length; at += SLOT_WIDTH) if (data[at] !== 0) visit(data[at] - 1);
  }

  forEachCell(visit: (cell: number) => void): void {
    this.forEach((row) => {
      for (let column = 0; column < this.arity; column++) visit(this.cell(row, column));
    });
  }

  /** Makes room for a row number that has not been used yet. */
  protected extend(): number {
    if (this.top >= this.limit.rows) throw exhausted(this.limit.message);
    this.cells = this.memory.reserve(this.cells, (this.top + 1) * this.stride);
    return this.top++;
  }

  /** Numbers the rows anew from zero, and gives back the room between them. */
  protected renumber(): void {
    const { data } = this.#slots;
    const { cells, stride } = this;
    this.cells = this.memory.allocate(Int32Array, this.size * stride);
    this.memory.free(cells);
    this.top = 0;
    this.#vacant.clear();
    for (let at = ENTRY; at < data.length; at += SLOT_WIDTH) {
      if (data[at] === 0) continue;
      for (let i = 0; i < stride; i++) this.cells[this.top * stride + i] = cells[(data[at] - 1) * stride + i];
      data[at] = ++this.top;
    }
  }

  #find(tuple: Tuple, offset: number, hash: number): number {
    const { data, mask } = this.#slots;
    const { cells, arity, stride } = this;
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const row = data[slot * SLOT_WIDTH + ENTRY] - 1;
      if (row === NO_ROW) return NO_ROW;
      if (data[slot * SLOT_WIDTH + HASH] !== hash) continue;
      if (arity === 1) return row;
      let same = 0;
      while (same < arity && cells[row * stride + same] === tuple[offset + same]) same++;
      if (same === arity) return row;
    }
  }
}
