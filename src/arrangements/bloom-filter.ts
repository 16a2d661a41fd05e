// A Bloom filter before a table. Nearly all that a cyclic join validates is absent, and the filter says so from a tenth
// of the memory, with a branch that can be predicted.
//
// It is built once joins have spent more on the table than building costs. Deleted rows keep their bits, so it lapses
// when enough new ones have come. Without it every print passes, and it changes neither results nor `work`.
import type { Memory } from '../values/index.js';

const PASS_ALL = Int32Array.of(-1, -1);
const PASS_ALL_SHIFT = 31;
/** A table with fewer rows stays in the cache anyway. */
const MIN_ROWS = 2 ** 10;
const BITS_PER_ROW = 12;

/** False if no row has the print. `shift` leaves the number of a word. */
export function mayHold(words: Int32Array, shift: number, print: number): boolean {
  const hash = Math.imul(print, 0x9e3779b1);
  const bits = (1 << hash) | (1 << (hash >>> 5));
  return (words[hash >>> shift] & bits) === bits;
}

export class BloomFilter {
  words: Int32Array = PASS_ALL;
  shift = PASS_ALL_SHIFT;
  readonly #memory: Memory;
  /** How many more prints it takes before it lapses. */
  #room = 0;
  /** The work that joins have done without it. */
  #missed = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  /** Notes work that joins have done or are about to, and says whether `build` would now pay. */
  isWantedAfter(work: number, rows: number): boolean {
    return this.#room === 0 && rows >= MIN_ROWS && (this.#missed += work) > 2 * rows;
  }

  /** Makes it empty, for so many rows, each of which must be added before it is read. */
  build(rows: number): void {
    const order = 32 - Math.clz32(Math.floor((rows * BITS_PER_ROW) / 32));
    this.words = this.#memory.allocate(Int32Array, 1 << order);
    this.shift = 32 - order;
    this.#room = 2 * rows;
    this.#missed = 0;
  }

  add(print: number): void {
    if (this.#room === 0) return;
    const hash = Math.imul(print, 0x9e3779b1);
    this.words[hash >>> this.shift] |= (1 << hash) | (1 << (hash >>> 5));
    if (--this.#room === 0) this.drop();
  }

  drop(): void {
    if (this.words !== PASS_ALL) this.#memory.free(this.words);
    this.words = PASS_ALL;
    this.shift = PASS_ALL_SHIFT;
    this.#room = 0;
  }
}
