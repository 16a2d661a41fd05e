// The slots of a hash table. Each holds a 32-bit print of its key, and the owner compares the keys themselves
// where prints can be equal by chance. Growing and deleting therefore never read a key.
//
// Prints that lie close together, as entity numbers and dictionary cells tend to, are their own slot numbers:
// no two collide, and neighbours share cache lines. Others are scrambled and probed linearly, and deleting shifts
// later slots back, so there are no tombstones. Each rebuild chooses between the two.
import { scramble } from './hash.js';
import type { Memory } from './memory.js';

/** A slot starts with a print and an entry. An entry of 0 marks an empty slot. */
const PRINT = 0;
export const ENTRY = 1;
export const NO_SLOT = -1;

const MIN_CAPACITY = 4;
/** Direct slots are used if the prints fill at least one in so many of them. */
const MAX_SPARSENESS = 4;
/** A bulk load warms so many slots at a time. */
export const WARM_COUNT = 256;
const WARMED = new Int32Array(1);

export class Slots {
  data: Int32Array;
  size = 0;
  readonly #memory: Memory;
  readonly #width: number;
  #mask = MIN_CAPACITY - 1;
  /** Whether every print is in the slot of its own low bits. */
  #direct = true;

  constructor(memory: Memory, width: number) {
    this.#memory = memory;
    this.#width = width;
    this.data = memory.allocate(Int32Array, MIN_CAPACITY * width);
  }

  /** The offset of the first slot with this print. Offsets are void after any change. */
  find(print: number): number {
    if (!this.#direct) return this.#probe(this.#home(print), print);
    const at = (print & this.#mask) * this.#width;
    return this.data[at + PRINT] === print && this.data[at + ENTRY] !== 0 ? at : NO_SLOT;
  }

  /** The next slot after an offset that has the same print. */
  next(offset: number): number {
    if (this.#direct) return NO_SLOT;
    return this.#probe((offset / this.#width + 1) & this.#mask, this.data[offset + PRINT]);
  }

  /** The offset of the slot that holds this entry, which must be present. */
  locate(print: number, entry: number): number {
    let at = this.find(print);
    while (this.data[at + ENTRY] !== entry) at = this.next(at);
    return at;
  }

  /** Makes room for a print, so that inserting it cannot fail. Scrambled slots are at most five eighths full. */
  reserve(print: number): void {
    const full = this.#direct
      ? this.data[(print & this.#mask) * this.#width + ENTRY] !== 0
      : this.size * 8 >= this.#mask * 5;
    if (full) this.#rebuild(print);
  }

  /** Takes a slot for a key that is absent, and returns its offset. */
  insert(print: number, entry: number): number {
    this.reserve(print);
    const at = this.#vacancy(print);
    this.data[at + PRINT] = print;
    this.data[at + ENTRY] = entry;
    this.size++;
    return at;
  }

  remove(offset: number): void {
    this.data[(this.#direct ? offset : this.#closeGap(offset)) + ENTRY] = 0;
    if (--this.size * 16 < this.#mask && this.#mask >= 4 * MIN_CAPACITY) this.#rebuild();
  }

  clear(): void {
    if (this.#mask >= 4 * MIN_CAPACITY) this.#replace(MIN_CAPACITY);
    else for (let at = ENTRY; at < this.data.length; at += this.#width) this.data[at] = 0;
    this.size = 0;
  }

  /** Empties the slots, and makes room for so many distinct prints, which lie within `span` of one another. */
  prepare(count: number, span: number): void {
    this.#direct = Slots.areDense(count, span);
    this.#replace(capacityFor(this.#direct ? span : (count * 8) / 5 + 2));
    // A fresh page that is read before it is written faults twice.
    this.data.fill(0);
    this.size = 0;
  }

  /**
   * Reads the slots of some prints together, so that their cache misses overlap. Probes cannot do that, since each
   * branches on what it reads.
   */
  warm(prints: Int32Array, count: number): void {
    const { data } = this;
    let any = 0;
    for (let i = 0; i < count; i++) any |= data[this.#home(prints[i]) * this.#width + ENTRY];
    // Without a use, the reads would be optimised away.
    WARMED[0] = any;
  }

  /** Gives back room that `prepare` made in vain. */
  fit(): void {
    if (this.size * 2 * MAX_SPARSENESS < this.#mask) this.#rebuild();
  }

  static areDense(count: number, span: number): boolean {
    return capacityFor(span) <= MAX_SPARSENESS * (count + 1);
  }

  /** The mask goes into the hash, or filling one table in the order of a larger one would take quadratic time. */
  #home(print: number): number {
    return (this.#direct ? print : scramble(print + Math.imul(this.#mask, 0x9e3779b1))) & this.#mask;
  }

  #probe(first: number, print: number): number {
    const { data } = this;
    for (let slot = first; ; slot = (slot + 1) & this.#mask) {
      const at = slot * this.#width;
      if (data[at + ENTRY] === 0) return NO_SLOT;
      if (data[at + PRINT] === print) return at;
    }
  }

  #vacancy(print: number): number {
    let slot = this.#home(print);
    while (this.data[slot * this.#width + ENTRY] !== 0) slot = (slot + 1) & this.#mask;
    return slot * this.#width;
  }

  /** Moves back the slots that were pushed past an offset, and returns the one that is left over. */
  #closeGap(offset: number): number {
    const { data } = this;
    const mask = this.#mask;
    const width = this.#width;
    let gap = (offset / width) | 0;
    for (let slot = (gap + 1) & mask; data[slot * width + ENTRY] !== 0; slot = (slot + 1) & mask) {
      if (((slot - this.#home(data[slot * width + PRINT])) & mask) < ((slot - gap) & mask)) continue;
      for (let field = 0; field < width; field++) data[gap * width + field] = data[slot * width + field];
      gap = slot;
    }
    return gap * width;
  }

  /** Chooses the mode and the capacity for the present prints, and for one more if it is given. */
  #rebuild(coming?: number): void {
    const width = this.#width;
    const span = this.#span(coming);
    const direct = Slots.areDense(this.size, span) && !this.#hasEqualPrints(coming);
    const old = this.#replace(capacityFor(direct ? span : 2 * (this.size + 1)));
    this.#direct = direct;
    for (let from = 0; from < old.length; from += width) {
      if (old[from + ENTRY] === 0) continue;
      const to = this.#vacancy(old[from + PRINT]);
      for (let field = 0; field < width; field++) this.data[to + field] = old[from + field];
    }
  }

  #span(coming: number | undefined): number {
    const { data } = this;
    let least = coming ?? Infinity;
    let most = coming ?? -Infinity;
    for (let at = 0; at < data.length; at += this.#width) {
      if (data[at + ENTRY] === 0) continue;
      least = Math.min(least, data[at + PRINT]);
      most = Math.max(most, data[at + PRINT]);
    }
    return Math.max(1, most - least + 1);
  }

  /** Two keys with one print cannot both be in its slot. */
  #hasEqualPrints(coming: number | undefined): boolean {
    if (coming !== undefined && this.find(coming) !== NO_SLOT) return true;
    for (let at = 0; at < this.data.length; at += this.#width) {
      if (this.data[at + ENTRY] !== 0 && this.next(at) !== NO_SLOT) return true;
    }
    return false;
  }

  #replace(capacity: number): Int32Array {
    const old = this.data;
    this.data = this.#memory.allocate(Int32Array, capacity * this.#width);
    this.#memory.free(old);
    this.#mask = capacity - 1;
    return old;
  }
}

function capacityFor(slots: number): number {
  return Math.max(MIN_CAPACITY, 2 ** Math.ceil(Math.log2(slots)));
}
