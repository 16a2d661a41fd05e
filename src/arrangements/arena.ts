import type { Memory } from '../values/index.js';
import { ENTRY_WIDTH } from './table.js';

/** Blocks of 2^order entries in one array. No block starts at 0, so that 0 can mean none. */
export class Arena {
  data: Int32Array;
  readonly #memory: Memory;
  #top = ENTRY_WIDTH;
  /** For each order, the first free block. A free block starts with the place of the next. */
  #free: number[] = [];

  constructor(memory: Memory) {
    this.#memory = memory;
    this.data = memory.allocate(Int32Array, 0);
  }

  allocate(order: number): number {
    while (this.#free.length <= order) this.#free.push(0);
    const block = this.#free[order];
    if (block !== 0) {
      this.#free[order] = this.data[block];
      return block;
    }
    const start = this.#top;
    this.data = this.#memory.reserve(this.data, start + (ENTRY_WIDTH << order));
    this.#top = start + (ENTRY_WIDTH << order);
    return start;
  }

  /** Makes room at once for blocks of so many entries in all, and for a few more. */
  reserve(entries: number): void {
    this.data = this.#memory.resize(this.data, this.#top + Math.ceil(entries * 1.125) * ENTRY_WIDTH);
  }

  release(block: number, order: number): void {
    this.data[block] = this.#free[order];
    this.#free[order] = block;
  }

  /** Moves the first `length` entries of a block to one of another order, and returns that. */
  move(block: number, order: number, newOrder: number, length: number): number {
    const moved = this.allocate(newOrder);
    const { data } = this;
    for (let i = 0; i < length * ENTRY_WIDTH; i++) data[moved + i] = data[block + i];
    this.release(block, order);
    return moved;
  }

  clear(): void {
    this.data = this.#memory.resize(this.data, 0);
    this.#top = ENTRY_WIDTH;
    this.#free = [];
  }
}
