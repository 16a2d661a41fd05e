// How a structure is saved in a checkpoint, and loaded from one.
//
// All state is made of numbered records: rows, tree nodes, payloads, dictionary entries. A record is loaded under the
// same number, so references between records need no translation. Only what can be rebuilt without a join, such as hash
// slots and indexes, is left out. One method, `persist`, both saves and loads, so the two cannot disagree.
import type { Memory } from './memory.js';

export interface Persistent {
  /** Saves or loads the structure. No transaction may be in flight, and a structure to be loaded must be new. */
  persist(archive: Archive): void;
}

/** The first `length` records of an array. The array's owner marks every changed record in `dirty`. */
export interface Extent {
  readonly length: number;
  readonly dirty: DirtySet;
}

export interface Shape extends Extent {
  /** How many numbers a record has. */
  readonly width: number;
  /** The range [from, to) of each record's numbers to save or load. The default is all of them. */
  readonly columns?: readonly [number, number];
  readonly memory: Memory;
}

/** Saves or loads named state. When saving, a method returns what it is given, and when loading, what was saved. */
export interface Archive {
  readonly loading: boolean;
  /** An archive for a sub-structure, whose names are prefixed with `name`. */
  within(name: string | number): Archive;
  /** Whether a value exists, which is always true when saving. Older checkpoints lack values that were added later. */
  has(name: string): boolean;
  /** Saves or loads plain data, which every checkpoint stores in full. The data must not be mutated afterwards. */
  value<T>(name: string, value: T): T;
  records<T extends Int32Array | Float64Array>(name: string, array: T, shape: Shape): T;
  /** Saves records that are plain data, which `source` gives, or loads them into `loader`. */
  objects<T>(name: string, extent: Extent, source: ObjectSource<T>, loader: ObjectLoader<T>): void;
}

export interface ObjectSource<T> {
  at(record: number): T;
  /** Copies some records cheaply, so that they can be read and encoded later. Without this, that is done at once. */
  freeze?(from: number, to: number): Pick<ObjectSource<T>, 'at'>;
}

export interface ObjectLoader<T> {
  /** Called first, with the number of records. */
  expect?(length: number): void;
  /** A record may be put several times, and the last time counts. */
  put(record: number, object: T): void;
}

/** The records that changed since the last checkpoint. Until the first checkpoint, every record counts as changed. */
export class DirtySet {
  /** The number of records in the last checkpoint. Any later record counts as changed without a mark. */
  #saved = 0;
  #marks = new Int32Array(0);

  mark(record: number): void {
    if (record < this.#saved) this.#marks[record >> 5] |= 1 << record;
  }

  markAll(): void {
    this.#saved = 0;
  }

  /** Clears all marks, and treats the first `length` records as saved. */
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
