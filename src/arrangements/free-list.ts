import { type Archive, DirtySet, type Memory, type Persistent } from '../values/index.js';
import { IntList } from './int-list.js';

/** The numbers of the unused records. The list is saved in checkpoints, so a deleted record needs no tombstone. */
export class FreeList implements Persistent {
  readonly #memory: Memory;
  readonly #list: IntList;
  readonly #dirty = new DirtySet();

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#list = new IntList(memory);
  }

  get length(): number {
    return this.#list.length;
  }

  push(record: number): void {
    this.#dirty.mark(this.#list.length);
    this.#list.push(record);
  }

  pop(): number {
    return this.#list.pop();
  }

  reset(): void {
    this.#list.clear();
  }

  /** The record numbers below `top` that are in use. */
  complement(top: number): Int32Array {
    const free = this.#list.view().toSorted();
    const used = new Int32Array(top - free.length);
    for (let record = 0, skipped = 0; record < top; record++) {
      if (skipped < free.length && free[skipped] === record) skipped++;
      else used[record - skipped] = record;
    }
    return used;
  }

  persist(archive: Archive): void {
    const list = this.#list;
    list.length = archive.value('length', list.length);
    const extent = { length: list.length, dirty: this.#dirty, width: 1, memory: this.#memory };
    list.items = archive.records('items', list.items, extent);
  }
}
