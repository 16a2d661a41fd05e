import type { Memory } from '../values/index.js';
import { KeyIndex } from './key-index.js';
import type { Meter } from './meter.js';
import type { Index, Observer, Relation } from './relation.js';

type Shared = Index | Observer;

interface Entry {
  readonly index: Shared;
  readonly memory: Memory;
  references: number;
}

/** The indexes of all relations. Each index is built on first use, shared by key and reference-counted. */
export class IndexRegistry {
  /** The part of the meter's work that went into building indexes. */
  work = 0;
  readonly #memory: Memory;
  readonly #meter: Meter;
  readonly #entries = new WeakMap<Relation, Map<string, Entry>>();

  constructor(memory: Memory, meter: Meter) {
    this.#memory = memory;
    this.#meter = meter;
  }

  /** Returns the relation's index under `key`, building it if need be. A key must always name the same class. */
  acquire<T extends Shared>(relation: Relation, key: string, create: (memory: Memory) => T): T {
    const entries = this.#entries.get(relation) ?? new Map<string, Entry>();
    const entry = entries.get(key) ?? this.#build(relation, create);
    this.#entries.set(relation, entries.set(key, entry));
    entry.references++;
    return entry.index as T;
  }

  /** Runs an action whose indexes were paid for when their rows were written, such as loading a checkpoint. */
  unmetered<T>(action: () => T): T {
    const before = this.work;
    const result = action();
    this.#meter.work -= this.work - before;
    this.work = before;
    return result;
  }

  /** Statistics for each of a relation's indexes. */
  of(relation: Relation): { key: string; rows: number; bytes: number; users: number }[] {
    return [...(this.#entries.get(relation) ?? [])].flatMap(([key, { index, memory, references }]) =>
      'link' in index ? { key, rows: index.size, bytes: memory.bytes, users: references } : [],
    );
  }

  release(relation: Relation, key: string): void {
    const entries = this.#entries.get(relation)!;
    const entry = entries.get(key)!;
    if (--entry.references > 0) return;
    entries.delete(key);
    const list: Shared[] = 'link' in entry.index ? relation.indexes : relation.observers;
    list.splice(list.indexOf(entry.index), 1);
    entry.memory.close();
  }

  #build(relation: Relation, create: (memory: Memory) => Shared): Entry {
    const memory = this.#memory.account();
    try {
      const index = create(memory);
      if ('link' in index) {
        const before = this.#meter.work;
        index.load(relation.scan());
        this.work += (this.#meter.work += index.size) - before;
        // An ordered index loads from a hash index, which must therefore come before it.
        if (index instanceof KeyIndex) relation.indexes.unshift(index);
        else relation.indexes.push(index);
      } else {
        index.seal();
        relation.observers.push(index);
      }
      return { index, memory, references: 0 };
    } catch (error) {
      memory.close();
      throw error;
    }
  }
}
