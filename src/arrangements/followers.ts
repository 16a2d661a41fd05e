import type { Memory } from '../values/index.js';
import type { Meter } from './meter.js';
import type { Follower, Observer, Relation } from './relation.js';

type Shared = Follower | Observer;

interface Entry {
  readonly follower: Shared;
  readonly memory: Memory;
  references: number;
}

/** The indexes of all relations. Each index is built on first use, shared by key and reference-counted. */
export class Followers {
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
    return entry.follower as T;
  }

  /** Statistics for each of a relation's indexes. */
  of(relation: Relation): { key: string; rows: number; bytes: number; users: number }[] {
    return [...(this.#entries.get(relation) ?? [])].flatMap(([key, { follower, memory, references }]) =>
      'link' in follower ? { key, rows: follower.size, bytes: memory.bytes, users: references } : [],
    );
  }

  release(relation: Relation, key: string): void {
    const entries = this.#entries.get(relation)!;
    const entry = entries.get(key)!;
    if (--entry.references > 0) return;
    entries.delete(key);
    const list: Shared[] = 'link' in entry.follower ? relation.followers : relation.observers;
    list.splice(list.indexOf(entry.follower), 1);
    entry.memory.close();
  }

  #build(relation: Relation, create: (memory: Memory) => Shared): Entry {
    const memory = this.#memory.account();
    try {
      const follower = create(memory);
      if ('link' in follower) {
        const before = this.#meter.work;
        follower.load(relation.scan());
        this.work += (this.#meter.work += follower.size) - before;
        relation.followers.push(follower);
      } else {
        follower.seal();
        relation.observers.push(follower);
      }
      return { follower, memory, references: 0 };
    } catch (error) {
      memory.close();
      throw error;
    }
  }
}
