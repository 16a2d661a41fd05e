// Groups a table's rows by some of its columns, the key. A worst-case optimal join uses the index to count and list the
// rows of a key, and the table itself to check whether a whole tuple is present.
//
// A group, the rows of one key, is a hash slot and a run of entries. An entry has a row and its carried cell: a copy of
// the row's first column outside the key, so that a join lists candidate values without reading the table. A lone entry
// sits in the slot itself, and several sit in a block of an arena:
//
//   fingerprint   ~row             carried cell             (one row)
//   fingerprint   start of block   size class and length    (several rows)
//
// A row is removed by moving the group's last entry into its position, which is searched for in a small block and
// recorded for a large one. So every operation takes amortised constant time, however many rows share a key. The index
// does not store keys: it reads a group's key from the group's first row.
import { ENTRY, fold, type Handover, type Memory, Slots, PREFETCH_COUNT } from '../values/index.js';
import { Arena, CAPACITIES, sizeClassFor } from './arena.js';
import { EntryCache } from './entry-cache.js';
import { KeyIndex, NO_GROUP } from './key-index.js';
import {
  ENTRY_WIDTH,
  findGroup,
  GROUP_WIDTH,
  groupLength,
  groupRow,
  MAX_ROWS,
  type Tuple,
} from './lookups.js';
import { type Index, linkAll, type Progress } from './relation.js';
import type { Table } from './table.js';

const [START, EXTENT] = [ENTRY, ENTRY + 1];
const CLASS_SHIFT = 27;
/** In a block of a larger size class than this, a row is found through `#positions`, not by a linear search. */
const SEARCHED_CLASS = sizeClassFor(16);
/** The `START` of a group that `load` has counted, but not yet given a block. */
const UNPLACED = 1;
const [KEYS, PLACES] = [new Int32Array(PREFETCH_COUNT), new Int32Array(PREFETCH_COUNT)];

export class HashIndex extends KeyIndex implements Index {
  readonly key: string;
  readonly table: Table;
  readonly columns: Int32Array;
  readonly slots: Slots;
  readonly arena: Arena;
  /** For a one-column index, an entry for each group that carries the key. The entry's row may have been deleted. */
  readonly keys: EntryCache;
  size = 0;
  readonly #memory: Memory;
  /** The column whose cell is copied into each entry. */
  readonly #carried: number;
  /** The key's only column, or -1 if it has several. */
  readonly #column: number;
  readonly #key: Int32Array;
  /** Each row's position in its block. It is maintained only for rows in large blocks. */
  #positions: Int32Array;

  constructor(memory: Memory, table: Table, columns: readonly number[]) {
    super();
    this.key = HashIndex.keyFor(columns);
    this.table = table;
    this.columns = Int32Array.from(columns);
    this.slots = new Slots(memory, { width: GROUP_WIDTH, exact: columns.length === 1, load: 0.75 });
    this.arena = new Arena(memory);
    this.keys = new EntryCache(memory, table, columns[0], () => this.scan());
    this.#memory = memory;
    this.#carried = Math.max(
      0,
      Array.from({ length: table.arity }).findIndex((_, column) => !columns.includes(column)),
    );
    this.#column = columns.length === 1 ? columns[0] : -1;
    this.#key = new Int32Array(columns.length);
    this.#positions = memory.allocate(Int32Array, 0);
  }

  /** The name under which an index on these columns is shared. */
  static keyFor(columns: readonly number[]): string {
    return `index ${columns.join()}`;
  }

  get groups(): number {
    return this.slots.size;
  }

  /** Finds the group of a key of several columns. The result is invalid after the next change to the index. */
  find(key: Tuple): number {
    const { slots, table } = this;
    return findGroup(
      slots.data,
      slots.capacity,
      slots.origin,
      this.arena.data,
      table.cells,
      table.stride,
      this.columns,
      key,
    );
  }

  /** Finds the group of a one-column key, which is its own fingerprint. */
  find1(key: number): number {
    return this.slots.find(key);
  }

  length(group: number): number {
    return groupLength(this.slots.data, group);
  }

  row(group: number, position: number): number {
    return groupRow(this.slots.data, this.arena.data, group, position);
  }

  scan(): Int32Array {
    const { data } = this.slots;
    const rows = new Int32Array(this.groups);
    for (let group = 0, length = 0; group < data.length; group += GROUP_WIDTH) {
      if (data[group + START] !== 0) rows[length++] = this.first(group);
    }
    return rows;
  }

  link(row: number): void {
    const group = this.#groupOf(row);
    const carried = this.table.cell(row, this.#carried);
    this.size++;
    if (group === NO_GROUP) return this.#open(row, carried);
    const { data } = this.slots;
    if (data[group + START] < 0) this.#moveToBlock(group);
    const length = data[group + EXTENT] & MAX_ROWS;
    const sizeClass = data[group + EXTENT] >>> CLASS_SHIFT;
    if (length === CAPACITIES[sizeClass]) this.#resizeBlock(group, sizeClass + 1);
    const at = data[group + START] + length * ENTRY_WIDTH;
    this.arena.data[at] = ~row;
    this.arena.data[at + 1] = carried;
    if (++data[group + EXTENT] >>> CLASS_SHIFT > SEARCHED_CLASS) this.#record(row, length);
  }

  unlink(row: number): void {
    const group = this.#groupOf(row);
    const { data } = this.slots;
    const start = data[group + START];
    this.size--;
    if (start < 0) return this.#close(group);
    const entries = this.arena.data;
    const length = --data[group + EXTENT] & MAX_ROWS;
    const sizeClass = data[group + EXTENT] >>> CLASS_SHIFT;
    const last = start + length * ENTRY_WIDTH;
    let at = start;
    if (sizeClass > SEARCHED_CLASS)
      at += (this.#positions[~entries[last]] = this.#positions[row]) * ENTRY_WIDTH;
    else while (entries[at] !== ~row) at += ENTRY_WIDTH;
    entries[at] = entries[last];
    entries[at + 1] = entries[last + 1];
    if (length === 1) this.#moveToSlot(group, sizeClass);
    else if (length * 4 <= CAPACITIES[sizeClass]) this.#resizeBlock(group, sizeClassFor(2 * length));
  }

  load(rows: Int32Array, progress?: Progress): void {
    this.slots.clear();
    this.arena.renew(0);
    this.keys.drop();
    this.#positions = this.#memory.resize(this.#positions, 0);
    this.size = 0;
    if (this.#column >= 0) this.#sort(rows, progress);
    else linkAll(this, rows, progress);
  }

  handOver(archive: Handover): void {
    this.size = archive.value('size', this.size);
    this.slots.handOver(archive.within('slots'));
    this.arena.handOver(archive.within('arena'));
    this.#positions = archive.array('positions', this.#positions, this.#memory);
  }

  reset(): void {
    this.slots.reset();
    this.arena.reset();
    this.keys.drop();
    this.size = 0;
  }

  /** Loads the rows by a counting sort, so that no block has to grow or move. */
  #sort(rows: Int32Array, progress: Progress | undefined): void {
    const { slots } = this;
    const [least, most] = this.table.extremes(rows, this.#column);
    if (slots.areDense(rows.length, least, most)) slots.prepare(rows.length, least, most);
    for (let at = 0; at < rows.length; at += PREFETCH_COUNT) {
      this.#count(rows.subarray(at, at + PREFETCH_COUNT));
      progress?.(PREFETCH_COUNT);
    }
    slots.fit();
    this.#allocateBlocks();
    for (let at = 0; at < rows.length; at += PREFETCH_COUNT) {
      this.#place(rows.subarray(at, at + PREFETCH_COUNT));
      progress?.(PREFETCH_COUNT);
    }
    this.size = rows.length;
  }

  #count(rows: Int32Array): void {
    const { slots } = this;
    this.#prefetch(rows);
    for (let i = 0; i < rows.length; i++) {
      const found = slots.find(KEYS[i]);
      const group = found === NO_GROUP ? slots.insert(KEYS[i], UNPLACED) : found;
      slots.data[group + EXTENT] = found === NO_GROUP ? 1 : slots.data[group + EXTENT] + 1;
    }
  }

  /** Gives each group of several rows an empty block. */
  #allocateBlocks(): void {
    const { data } = this.slots;
    const needsBlock = (group: number): boolean => data[group + START] !== 0 && data[group + EXTENT] > 1;
    let entries = 0;
    for (let group = 0; group < data.length; group += GROUP_WIDTH)
      if (needsBlock(group)) entries += CAPACITIES[sizeClassFor(data[group + EXTENT])];
    this.arena.renew(entries);
    for (let group = 0; group < data.length; group += GROUP_WIDTH) {
      if (!needsBlock(group)) continue;
      const sizeClass = sizeClassFor(data[group + EXTENT]);
      data[group + START] = this.arena.allocate(sizeClass);
      data[group + EXTENT] = sizeClass << CLASS_SHIFT;
    }
  }

  /** Finds the offsets of all entries before it writes any, so that the cache misses of the writes overlap too. */
  #place(rows: Int32Array): void {
    const { data } = this.slots;
    this.#prefetch(rows);
    for (let i = 0; i < rows.length; i++) {
      const group = this.slots.find(KEYS[i]);
      if (data[group + START] === UNPLACED) {
        PLACES[i] = ~group;
        continue;
      }
      const extent = data[group + EXTENT]++;
      PLACES[i] = data[group + START] + (extent & MAX_ROWS) * ENTRY_WIDTH;
      if (extent >>> CLASS_SHIFT > SEARCHED_CLASS) this.#record(rows[i], extent & MAX_ROWS);
    }
    for (let i = 0; i < rows.length; i++) {
      const entries = PLACES[i] < 0 ? data : this.arena.data;
      const at = PLACES[i] < 0 ? ~PLACES[i] + START : PLACES[i];
      entries[at] = ~rows[i];
      entries[at + 1] = this.table.cell(rows[i], this.#carried);
    }
  }

  /** Prefetches the rows' slots, and leaves their keys in `KEYS`. */
  #prefetch(rows: Int32Array): void {
    for (let i = 0; i < rows.length; i++) KEYS[i] = this.table.cell(rows[i], this.#column);
    this.slots.prefetch(KEYS, rows.length);
  }

  #groupOf(row: number): number {
    const { table, columns } = this;
    if (this.#column >= 0) return this.slots.find(table.cell(row, this.#column));
    for (let i = 0; i < columns.length; i++) this.#key[i] = table.cell(row, columns[i]);
    return this.find(this.#key);
  }

  #open(row: number, carried: number): void {
    const { table, columns, slots } = this;
    let print = table.cell(row, columns[0]);
    for (let i = 1; i < columns.length; i++) print = fold(print, table.cell(row, columns[i]));
    const group = slots.insert(print, ~row);
    slots.data[group + EXTENT] = carried;
    this.keys.drop();
  }

  #close(group: number): void {
    this.slots.remove(group);
    this.keys.drop();
  }

  #moveToBlock(group: number): void {
    const { data } = this.slots;
    const start = this.#allocate(0);
    this.arena.data[start] = data[group + START];
    this.arena.data[start + 1] = data[group + EXTENT];
    data[group + START] = start;
    data[group + EXTENT] = 1;
  }

  #moveToSlot(group: number, sizeClass: number): void {
    const { data } = this.slots;
    const start = data[group + START];
    data[group + START] = this.arena.data[start];
    data[group + EXTENT] = this.arena.data[start + 1];
    this.arena.release(start, sizeClass);
  }

  #resizeBlock(group: number, sizeClass: number): void {
    const { data } = this.slots;
    const to = this.#allocate(sizeClass);
    const from = data[group + START];
    const length = data[group + EXTENT] & MAX_ROWS;
    const before = data[group + EXTENT] >>> CLASS_SHIFT;
    const entries = this.arena.data;
    for (let i = 0; i < length * ENTRY_WIDTH; i++) entries[to + i] = entries[from + i];
    this.arena.release(from, before);
    data[group + START] = to;
    data[group + EXTENT] = length | (sizeClass << CLASS_SHIFT);
    if (before <= SEARCHED_CLASS && sizeClass > SEARCHED_CLASS)
      for (let i = 0; i < length; i++) this.#record(~entries[to + i * ENTRY_WIDTH], i);
  }

  #record(row: number, position: number): void {
    if (row >= this.#positions.length)
      this.#positions = this.#memory.reserve(this.#positions, this.table.top);
    this.#positions[row] = position;
  }

  /** Allocates a block. This may compact the arena, which moves every other block. */
  #allocate(sizeClass: number): number {
    // Compaction visits every slot, so it is not worth doing for an arena that is much smaller than the slots.
    if (this.arena.isFragmentedFor(sizeClass) && this.arena.data.length * 4 > this.slots.data.length)
      this.#compactArena();
    return this.arena.allocate(sizeClass);
  }

  #compactArena(): void {
    const { data } = this.slots;
    const old = this.arena.renew();
    const entries = this.arena.data;
    for (let group = 0; group < data.length; group += GROUP_WIDTH) {
      const from = data[group + START];
      if (from <= 0) continue;
      const to = (data[group + START] = this.arena.allocate(data[group + EXTENT] >>> CLASS_SHIFT));
      for (let i = (data[group + EXTENT] & MAX_ROWS) * ENTRY_WIDTH; --i >= 0;)
        entries[to + i] = old[from + i];
    }
  }
}
