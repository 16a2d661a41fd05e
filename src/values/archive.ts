// How a structure enters a checkpoint, and comes back from one.
//
// All state is made of numbered records: rows, tree nodes, payloads, dictionary entries. A record comes back under its
// own number, so references between records need no translation. Only what can be rebuilt without a join, such as hash
// slots and indexes, is left out. One method serves both directions, so saving and loading cannot drift apart.
import type { Memory } from './memory.js';

export interface Persistent {
  /** Requires that no transaction is in flight. For loading, the structure must be new. */
  persist(archive: Archive): void;
}

/** The first `length` records of something, each change to which is marked in `dirty`. */
export interface Extent {
  readonly length: number;
  readonly dirty: DirtySet;
}

export interface Shape extends Extent {
  /** The numbers in a record. */
  readonly width: number;
  /** Those of them that are meant, if not all are: from the first of these up to the second. */
  readonly columns?: readonly [number, number];
  readonly memory: Memory;
}

/** Each method returns what it is given when saving, and what was saved when loading. */
export interface Archive {
  readonly loading: boolean;
  /** Keeps the names of a part apart from all others. */
  within(name: string | number): Archive;
  /** Whether a value is being saved, or was saved. An older checkpoint lacks those that came later. */
  has(name: string): boolean;
  /** Plain data that will not change, which every checkpoint holds whole. */
  value<T>(name: string, value: T): T;
  records<T extends Int32Array | Float64Array>(name: string, array: T, shape: Shape): T;
  /** Records that are plain data. When saving, it returns none. */
  objects<T>(name: string, at: (record: number) => T, extent: Extent): T[];
}

/** Which records have changed since the last checkpoint. Before the first, marking one costs a comparison. */
export class DirtySet {
  /** Every record from this one on counts as changed. */
  #saved = 0;
  #marks = new Int32Array(0);

  mark(record: number): void {
    if (record < this.#saved) this.#marks[record >> 5] |= 1 << record;
  }

  markAll(): void {
    this.#saved = 0;
  }

  /** Takes the first `length` records as saved. */
  restart(length: number): void {
    this.#saved = length;
    this.#marks = new Int32Array(Math.ceil(length / 32));
  }

  /** Visits the changed records in [from, to) as ranges, in order. `from` must be a multiple of 32. */
  forEachChange(from: number, to: number, visit: (start: number, end: number) => void): void {
    const end = Math.max(from, Math.min(to, this.#saved));
    for (let first = from; first < end; first += 32) {
      for (let marks = this.#marks[first >> 5]; marks !== 0; marks &= marks - 1) {
        const record = first + 31 - Math.clz32(marks & -marks);
        if (record < end) visit(record, record + 1);
      }
    }
    if (end < to) visit(end, to);
  }
}
