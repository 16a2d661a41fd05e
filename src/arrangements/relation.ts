// A relation can be read as it was before the change in flight and as it will be after, from one set of
// indexes. Each row has a byte of state that says in which versions it is present, and a reader passes a mask:
//
//   OLD          present before the transaction      OLD | NEW        present throughout it
//   NEW          present now                         PREVIOUS | NEW   present throughout this round
//   PREVIOUS     present before this round of a fixpoint
//
// A row is visible if `state & mask` is `mask`, and a negation holds if it is 0.
//
// Invariants:
// - The indexes list exactly the rows present in some version, so a row that leaves stays listed
//   until `commit`, and counts from an index are upper bounds.
// - Between transactions every row of the table is present in all versions.
//
// The writer calls `enter` and `leave`, each followed by `settle` when its round is over, and then `seal`.
// Readers then find the net change in `entering` and `leaving`. `commit` or `rollback` ends the transaction.
import { type Archive, Handover, type Memory } from '../values/index.js';
import { EntryCache } from './entry-cache.js';
import { IntList } from './int-list.js';
import { NO_ROW, type Tuple } from './lookups.js';
import { type Renaming, Table } from './table.js';

export const OLD = 1;
export const NEW = 2;
export const PREVIOUS = 4;
/** The state bit of a row that is listed in the indexes. */
export const LINKED = 8;
const TOUCHED = 16;
/** A state bit for the relation's writer, which sets it on the rows that it has queued. */
export const QUEUED = 32;
const AT_REST = OLD | NEW | PREVIOUS | LINKED;

/** A relation with room for at most this many rows is never compacted. */
const COMPACTION_FLOOR = 256;

/** Called with the number of steps that a long load has taken since the last call. It may throw to stop the load. */
export type Progress = (steps: number) => void;

/** An index or other structure that is updated whenever a row is added to a relation or removed from it. */
export interface Index {
  /** The name under which the index is shared. */
  readonly key: string;
  /** The number of rows that the index stores, for statistics. */
  readonly size: number;
  link(row: number): void;
  unlink(row: number): void;
  /** Replaces the index's content with these rows. */
  load(rows: Int32Array, progress?: Progress): void;
  /** Saves or loads the index as it is. An index without this method is rebuilt after a handover. */
  handOver?(archive: Handover): void;
  /** Removes all rows, and keeps the memory for another use. */
  reset(): void;
}

export function linkAll(index: Index, rows: Int32Array, progress: Progress | undefined): void {
  for (let i = 0; i < rows.length; i++) {
    index.link(rows[i]);
    progress?.(1);
  }
}

/** A structure that is computed from a transaction's net change to a relation, and cleared at commit. */
export interface Observer {
  seal(): void;
  commit(): void;
}

/** The change that a delta query starts from: rows that became present and rows that became absent. */
export interface Delta {
  readonly entering: IntList;
  readonly leaving: IntList;
}

export class Relation extends Table implements Delta {
  states: Uint8Array;
  /** The number of rows present now. */
  count = 0;
  /** The number of rows present in some version. */
  listed = 0;
  /** How many rows have entered or left in all committed transactions. */
  changes = 0;
  readonly entering: IntList;
  readonly leaving: IntList;
  readonly indexes: Index[] = [];
  readonly observers: Observer[] = [];
  /** The rows of `scan` as join entries (see `ENTRY_WIDTH`), with the first column as their value. */
  readonly all: EntryCache;
  readonly #touched: IntList;
  /** The indexes that came with a handover. Its owner empties it before the relation changes. */
  #handedOver: Handover | undefined;

  constructor(memory: Memory, arity: number, fields = 0) {
    super(memory, arity, fields);
    this.states = memory.allocate(Uint8Array, 0);
    this.entering = new IntList(memory);
    this.leaving = new IntList(memory);
    this.all = new EntryCache(memory, this, 0, () => this.scan());
    this.#touched = new IntList(memory);
  }

  get changed(): boolean {
    return this.entering.length > 0 || this.leaving.length > 0;
  }

  /** Whether the current transaction has written to the relation, and so must commit it. */
  get touched(): boolean {
    return this.#touched.length > 0;
  }

  isPresent(row: number): boolean {
    return row !== NO_ROW && (this.states[row] & NEW) !== 0;
  }

  /** Whether no row is visible under a mask of `OLD` and `NEW`. Requires a sealed relation. */
  isEmptyIn(mask: number): boolean {
    return this.listed === (mask & OLD ? this.entering.length : 0) + (mask & NEW ? this.leaving.length : 0);
  }

  /** Every row that is present in some version. */
  scan(): Int32Array {
    const rows = new Int32Array(this.listed);
    for (let row = 0, length = 0; row < this.top; row++) if (this.states[row] & LINKED) rows[length++] = row;
    return rows;
  }

  /** Makes sure that `commit` looks at a row, and deletes it if it is not present by then. */
  touch(row: number): void {
    if (this.states[row] & TOUCHED) return;
    this.states[row] |= TOUCHED;
    this.#touched.push(row);
  }

  /** Makes an absent row present. Call `settle` on the row when the round ends. */
  enter(row: number): void {
    this.touch(row);
    if (!(this.states[row] & LINKED)) this.#link(row);
    this.states[row] |= NEW | LINKED;
    this.count++;
  }

  /** Makes a present row absent. Call `settle` on the row when the round ends. */
  leave(row: number): void {
    this.touch(row);
    this.states[row] &= ~NEW;
    this.count--;
  }

  settle(row: number): void {
    const state = this.states[row];
    if (state & NEW) this.states[row] = state | PREVIOUS;
    else if (state & OLD) this.states[row] = state & ~PREVIOUS;
    else this.#unlink(row);
  }

  /** Makes a tuple present, outside any round, and returns its row. */
  add(tuple: Tuple, offset = 0): number {
    const row = this.intern(tuple, offset);
    if (this.isPresent(row)) return row;
    this.enter(row);
    this.settle(row);
    return row;
  }

  /** Makes a row absent, outside any round. `row` may be `NO_ROW`, or absent already. */
  remove(row: number): void {
    if (!this.isPresent(row)) return;
    this.leave(row);
    this.settle(row);
  }

  /** Lists the transaction's net change in `entering` and `leaving`. */
  seal(): void {
    const { items, length } = this.#touched;
    for (let i = 0; i < length; i++) {
      const versions = this.states[items[i]] & (OLD | NEW);
      if (versions === NEW) this.entering.push(items[i]);
      else if (versions === OLD) this.leaving.push(items[i]);
    }
    for (const observer of this.observers) observer.seal();
  }

  commit(): void {
    this.changes += this.entering.length + this.leaving.length;
    this.#finish(NEW);
  }

  rollback(): void {
    this.#finish(OLD);
  }

  /** Removes all rows at once, between transactions, without telling observers. */
  override reset(): void {
    if (this.top === 0) return;
    this.states.fill(0, 0, this.top);
    this.count = this.listed = 0;
    this.all.drop();
    super.reset();
    for (const index of this.indexes) index.reset();
  }

  /** Gives a new index the listed rows. */
  fill(index: Index, progress?: Progress): void {
    const saved = this.#handedOver?.within(index.key);
    if (saved?.has('size')) index.handOver!(saved);
    else index.load(this.scan(), progress);
  }

  override persist(archive: Archive): void {
    super.persist(archive);
    if (!(archive instanceof Handover)) return;
    this.states = archive.array('states', this.states, this.memory);
    [this.count, this.changes] = archive.value('counts', [this.count, this.changes]);
    this.listed = this.count;
    if (archive.loading) this.#handedOver = archive;
    for (const index of this.indexes) {
      if (archive.loading) this.fill(index);
      else index.handOver?.(archive.within(index.key));
    }
  }

  protected override rewrite(rows: readonly number[], rename: Renaming): void {
    const indexes = this.indexes.filter((index) => index.handOver !== undefined);
    for (const index of indexes) for (const row of rows) index.unlink(row);
    super.rewrite(rows, rename);
    for (const index of indexes) for (const row of rows) index.link(row);
  }

  protected override adopt(rows: Int32Array): void {
    this.states = this.memory.resize(this.states, this.top);
    for (let i = 0; i < rows.length; i++) this.states[rows[i]] = AT_REST;
    this.count = this.listed = rows.length;
    // `changes` above 0 records that the relation has had rows, even if none is left.
    this.changes = 1;
    for (const index of this.indexes) index.load(rows);
    super.adopt(rows);
  }

  protected override extend(): number {
    this.states = this.memory.reserve(this.states, this.top + 1);
    return super.extend();
  }

  #finish(version: number): void {
    const { items, length } = this.#touched;
    const { states } = this;
    for (let i = 0; i < length; i++) {
      const row = items[i];
      if (states[row] & version) {
        states[row] = AT_REST;
        continue;
      }
      if (states[row] & LINKED) this.#unlink(row);
      states[row] = 0;
      this.delete(row);
    }
    this.count = this.size;
    this.#touched.clear();
    this.entering.clear();
    this.leaving.clear();
    for (const observer of this.observers) observer.commit();
    if (states.length > COMPACTION_FLOOR && this.size * 6 < states.length) this.#compact();
  }

  #link(row: number): void {
    this.listed++;
    this.all.drop();
    const { indexes } = this;
    for (let i = 0; i < indexes.length; i++) indexes[i].link(row);
  }

  #unlink(row: number): void {
    this.listed--;
    this.all.drop();
    const { indexes } = this;
    for (let i = 0; i < indexes.length; i++) indexes[i].unlink(row);
    this.states[row] &= ~(LINKED | PREVIOUS);
  }

  /** Renumbers the rows and rebuilds the indexes. The cost is amortised over the deletions that left the gaps. */
  #compact(): void {
    this.states = this.memory.resize(this.states, this.size).fill(AT_REST);
    this.renumber();
    this.all.drop();
    const rows = this.scan();
    for (const index of this.indexes) index.load(rows);
  }
}
