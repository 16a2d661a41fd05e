import type { Memory } from '../values/index.js';
import { ENTRY_WIDTH } from './lookups.js';
import type { Table } from './table.js';

/** Writes an entry for each of `rows`: `~row`, then the row's cell in `column`. */
export function fillEntries(
  entries: Int32Array,
  table: Table,
  rows: ArrayLike<number>,
  column: number,
): Int32Array {
  for (let i = 0; i < rows.length; i++) {
    entries[i * ENTRY_WIDTH] = ~rows[i];
    entries[i * ENTRY_WIDTH + 1] = table.cell(rows[i], column);
  }
  return entries;
}

/** A list of entries that is built when a join first asks for it, and cached until its rows change. */
export class EntryCache {
  entries: Int32Array | undefined;
  readonly #memory: Memory;
  readonly #table: Table;
  readonly #column: number;
  readonly #scan: () => Int32Array;

  constructor(memory: Memory, table: Table, column: number, scan: () => Int32Array) {
    this.#memory = memory;
    this.#table = table;
    this.#column = column;
    this.#scan = scan;
  }

  list(): Int32Array {
    if (this.entries) return this.entries;
    const rows = this.#scan();
    const entries = this.#memory.allocate(Int32Array, rows.length * ENTRY_WIDTH);
    return (this.entries = fillEntries(entries, this.#table, rows, this.#column));
  }

  drop(): void {
    if (this.entries === undefined) return;
    this.#memory.free(this.entries);
    this.entries = undefined;
  }
}
