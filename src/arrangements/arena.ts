import { type Handover, type Memory, withRoom } from '../values/index.js';
import { ENTRY_WIDTH } from './lookups.js';

/** How many entries a block of each of the 32 size classes holds. Small blocks are common, so have finer classes. */
export const CAPACITIES = Int32Array.of(
  ...[2, 3, 4, 6, 8, 12, 16, 24, 32, 48],
  ...Array.from({ length: 22 }, (_, doublings) => 64 << doublings),
);

/** The smallest size class whose blocks hold `length` entries. */
export function sizeClassFor(length: number): number {
  let sizeClass = 0;
  while (CAPACITIES[sizeClass] < length) sizeClass++;
  return sizeClass;
}

/** Allocates blocks of index entries within one array. No block starts at offset 0, so 0 can mean "no block". */
export class Arena {
  data: Int32Array;
  readonly #memory: Memory;
  #top = ENTRY_WIDTH;
  /** The total capacity, in entries, of the blocks in use. */
  #used = 0;
  /** The head of each size class's free list. A free block starts with the offset of the next free block. */
  #free: number[] = [];

  constructor(memory: Memory) {
    this.#memory = memory;
    this.data = memory.allocate(Int32Array, 0);
  }

  /** Whether a new block would grow the array although over 1/8 of it is free, as when all groups grow together. */
  isFragmentedFor(sizeClass: number): boolean {
    const full =
      this.#top + CAPACITIES[sizeClass] * ENTRY_WIDTH > this.data.length && !(this.#free[sizeClass] > 0);
    return full && this.#used * ENTRY_WIDTH < this.#top * 0.875;
  }

  allocate(sizeClass: number): number {
    while (this.#free.length <= sizeClass) this.#free.push(0);
    let block = this.#free[sizeClass];
    if (block === 0) {
      block = this.#top;
      this.data = this.#memory.reserve(this.data, block + CAPACITIES[sizeClass] * ENTRY_WIDTH);
      this.#top += CAPACITIES[sizeClass] * ENTRY_WIDTH;
    } else {
      this.#free[sizeClass] = this.data[block];
    }
    this.#used += CAPACITIES[sizeClass];
    return block;
  }

  release(block: number, sizeClass: number): void {
    this.data[block] = this.#free[sizeClass];
    this.#free[sizeClass] = block;
    this.#used -= CAPACITIES[sizeClass];
  }

  /** Frees all blocks, and allocates a new array for `entries`, by default those in use. Returns the old array. */
  renew(entries = this.#used): Int32Array {
    const old = this.data;
    this.data = this.#memory.allocate(Int32Array, entries > 0 ? withRoom((entries + 1) * ENTRY_WIDTH) : 0);
    this.#memory.free(old);
    this.reset();
    return old;
  }

  handOver(archive: Handover): void {
    [this.#top, this.#used, this.#free] = archive.value('blocks', [this.#top, this.#used, this.#free]);
    this.data = archive.array('data', this.data, this.#memory);
  }

  /** Frees all blocks, and keeps the array. */
  reset(): void {
    this.#top = ENTRY_WIDTH;
    this.#used = 0;
    if (this.#free.length > 0) this.#free = [];
  }
}
