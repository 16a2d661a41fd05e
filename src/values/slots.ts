import type { Memory } from './memory.js';

/** A slot starts with a hash and an entry. An entry of 0 marks an empty slot. */
export const HASH = 0;
export const ENTRY = 1;

const MIN_CAPACITY = 4;

/**
 * The slots of an open-addressing hash table with linear probing. The owner probes, since only it can
 * compare keys. Slots carry their hashes, so growing and deleting never read a key, and deleting shifts
 * later slots back, so there are no tombstones.
 */
export class Slots {
  data: Int32Array;
  mask = MIN_CAPACITY - 1;
  size = 0;
  readonly #memory: Memory;
  readonly #width: number;

  constructor(memory: Memory, width: number) {
    this.#memory = memory;
    this.#width = width;
    this.data = memory.allocate(Int32Array, MIN_CAPACITY * width);
  }

  /** Makes room for one more key, keeping the table at most five eighths full. */
  reserve(): void {
    if (this.size * 8 >= this.mask * 5) this.#resize((this.mask + 1) * 2);
  }

  /** Takes a slot for a key that is absent, and returns its offset. Earlier offsets are void. */
  insert(hash: number, entry: number): number {
    this.reserve();
    const at = this.#vacancy(hash);
    this.data[at + HASH] = hash;
    this.data[at + ENTRY] = entry;
    this.size++;
    return at;
  }

  /** The offset of the slot that holds this entry, which must be present. */
  locate(hash: number, entry: number): number {
    const { data, mask } = this;
    let slot = hash & mask;
    while (data[slot * this.#width + ENTRY] !== entry) slot = (slot + 1) & mask;
    return slot * this.#width;
  }

  /** Empties the slot at an offset. Earlier offsets are void. */
  remove(offset: number): void {
    const { data, mask } = this;
    const width = this.#width;
    let gap = (offset / width) | 0;
    for (let slot = (gap + 1) & mask; data[slot * width + ENTRY] !== 0; slot = (slot + 1) & mask) {
      const fromHome = (slot - data[slot * width + HASH]) & mask;
      if (fromHome < ((slot - gap) & mask)) continue;
      for (let field = 0; field < width; field++) data[gap * width + field] = data[slot * width + field];
      gap = slot;
    }
    data[gap * width + ENTRY] = 0;
    if (--this.size * 8 < mask && mask >= 2 * MIN_CAPACITY) this.#resize((mask + 1) / 4);
  }

  clear(): void {
    if (this.mask >= 4 * MIN_CAPACITY) this.#replace(MIN_CAPACITY);
    else for (let at = ENTRY; at < this.data.length; at += this.#width) this.data[at] = 0;
    this.size = 0;
  }

  #vacancy(hash: number): number {
    const { data, mask } = this;
    const width = this.#width;
    let slot = hash & mask;
    while (data[slot * width + ENTRY] !== 0) slot = (slot + 1) & mask;
    return slot * width;
  }

  #resize(capacity: number): void {
    const width = this.#width;
    const old = this.#replace(capacity);
    const { data } = this;
    for (let from = 0; from < old.length; from += width) {
      if (old[from + ENTRY] === 0) continue;
      const to = this.#vacancy(old[from + HASH]);
      for (let field = 0; field < width; field++) data[to + field] = old[from + field];
    }
  }

  #replace(capacity: number): Int32Array {
    const old = this.data;
    this.data = this.#memory.allocate(Int32Array, capacity * this.#width);
    this.#memory.free(old);
    this.mask = capacity - 1;
    return old;
  }
}
