import type { Memory } from '../values/index.js';
import { KeyIndex } from './key-index.js';
import type { Meter } from './meter.js';
import { type Index, LINKED, type Observer, type Relation } from './relation.js';

type Shared = Index | Observer;

interface Entry {
  readonly index: Shared;
  readonly memory: Memory;
  references: number;
}

/** How many rows an online build indexes before it lets commits run. */
const ROWS_PER_SLICE = 2 ** 13;

/** The indexes of all relations. Each index is built on first use, shared by key and reference-counted. */
export class IndexRegistry {
  /** The part of the meter's work that went into building indexes. */
  work = 0;
  /** Set during a change that will be rolled back, and so must not change how any attribute is stored. */
  isLayoutFrozen = false;
  /** Called when building an index fails, as when the read that wants it is interrupted. */
  onAbandon: ((relation: Relation, key: string) => void) | undefined;
  readonly #memory: Memory;
  readonly #meter: Meter;
  readonly #entries = new WeakMap<Relation, Map<string, Entry>>();

  constructor(memory: Memory, meter: Meter) {
    this.#memory = memory;
    this.#meter = meter;
  }

  /** Returns the relation's index under `key`, building it if need be. A key must always name the same class. */
  acquire<T extends Shared>(relation: Relation, key: string, create: (memory: Memory) => T): T {
    const entry = this.#entries.get(relation)?.get(key) ?? this.#build(relation, key, create);
    entry.references++;
    return entry.index as T;
  }

  /**
   * Builds an index in slices, between which the relation may change. Each slice must run between two transactions.
   * The caller must `acquire` the index as soon as the last slice has run.
   */
  *buildOnline(relation: Relation, key: string, create: (memory: Memory) => Index): Generator<void> {
    const isBuilt = (): boolean => this.#entries.get(relation)?.has(key) ?? false;
    if (isBuilt()) return;
    const memory = this.#memory.account();
    const index = create(memory);
    // The rows below `done` are in the index, so only their changes are passed on.
    let done = 0;
    const follower: Index = {
      key,
      size: 0,
      link: (row) => void (row < done && index.link(row)),
      unlink: (row) => void (row < done && index.unlink(row)),
      load: (rows) => void ((done = Infinity), index.load(rows)),
      reset: () => index.reset(),
    };
    relation.indexes.push(follower);
    try {
      for (; done < relation.top && !isBuilt(); yield)
        for (const end = Math.min(done + ROWS_PER_SLICE, relation.top); done < end; done++)
          if (relation.states[done] & LINKED) index.link(done);
    } finally {
      relation.indexes.splice(relation.indexes.indexOf(follower), 1);
      if (done < relation.top || isBuilt()) memory.close();
      else this.#register(relation, key, index, memory);
    }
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

  #build(relation: Relation, key: string, create: (memory: Memory) => Shared): Entry {
    const memory = this.#memory.account();
    try {
      const index = create(memory);
      if ('link' in index) {
        const before = this.#meter.work;
        relation.fill(index, this.#meter.progress);
        this.work += (this.#meter.work += index.size) - before;
      } else index.seal();
      return this.#register(relation, key, index, memory);
    } catch (error) {
      memory.close();
      this.onAbandon?.(relation, key);
      throw error;
    }
  }

  #register(relation: Relation, key: string, index: Shared, memory: Memory): Entry {
    // An ordered index loads from a hash index, which must therefore come before it.
    if (index instanceof KeyIndex) relation.indexes.unshift(index as Index);
    else if ('link' in index) relation.indexes.push(index);
    else relation.observers.push(index);
    const entry = { index, memory, references: 0 };
    this.#entries.set(relation, (this.#entries.get(relation) ?? new Map<string, Entry>()).set(key, entry));
    return entry;
  }
}
