import type { Memory } from '../values/index.js';

/** A cleared list keeps its array if that has room for at most this many items. */
const RETAINED = 8192;

/** A growable list of 32-bit integers. */
export class IntList {
  items: Int32Array;
  length = 0;
  readonly #memory: Memory;

  constructor(memory: Memory) {
    this.#memory = memory;
    this.items = memory.allocate(Int32Array, 0);
  }

  push(item: number): void {
    if (this.length === this.items.length) this.items = this.#memory.reserve(this.items, this.length + 1);
    this.items[this.length++] = item;
  }

  pop(): number {
    return this.items[--this.length];
  }

  clear(): void {
    this.length = 0;
    if (this.items.length > RETAINED) this.items = this.#memory.resize(this.items, 0);
  }

  /** The items, without a copy. The view is invalid after the next change to the list. */
  view(): Int32Array {
    return this.items.subarray(0, this.length);
  }
}
