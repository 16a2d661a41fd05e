// A Bloom filter in front of a table. Nearly all the tuples that a cyclic join looks up are absent, and the filter
// detects that from a tenth of the table's memory, with a predictable branch.
//
// The filter is built once the work of the joins that probe the table, done or predicted, exceeds the cost of building
// it. Deleted rows keep their bits, so it is dropped after enough inserts. Until it is built, every fingerprint passes.
// It changes neither results nor `work`.
import type { Memory } from '../values/index.js';

const PASS_ALL = Int32Array.of(-1, -1);
const PASS_ALL_SHIFT = 31;
/** A table with fewer rows than this gets no filter, since it stays in the CPU cache anyway. */
const MIN_ROWS = 2 ** 10;
const BITS_PER_ROW = 12;

/** False if no row has the fingerprint `print`. A hash shifted right by `shift` is an index into `words`. */
export function mayHold(words: Int32Array, shift: number, print: number): boolean {
  const hash = Math.imul(print, 0x9e3779b1);
  const bits = (1 << hash) | (1 << (hash >>> 5));
  return (words[hash >>> shift] & bits) === bits;
}

export class BloomFilter {
  words: Int32Array = PASS_ALL;
  shift = PASS_ALL_SHIFT;
  readonly #memory: Memory;
  /** How many more fingerprints can be added before the filter is dropped. 0 while there is no filter. */
  #room = 0;
  /** The work that joins have done on the table while it had no filter. */
  #unfilteredWork = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  /** Counts work that joins have done or are about to do, and returns whether `build` is now worth its cost. */
  isWantedAfter(work: number, rows: number): boolean {
    return this.#room === 0 && rows >= MIN_ROWS && (this.#unfilteredWork += work) > 2 * rows;
  }

  /** Allocates an empty filter sized for `rows` rows. The caller must add every row before the filter is read. */
  build(rows: number): void {
    const order = 32 - Math.clz32(Math.floor((rows * BITS_PER_ROW) / 32));
    this.words = this.#memory.allocate(Int32Array, 1 << order);
    this.shift = 32 - order;
    this.#room = 2 * rows;
    this.#unfilteredWork = 0;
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
