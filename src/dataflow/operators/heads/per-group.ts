import type { ResourceScope } from '../../../arrangements/index.js';
import { type Archive, DirtySet, type Memory, type Persistent } from '../../../values/index.js';

/** A number for each group. The numbers are doubles, so that a count can exceed 32 bits. */
export class PerGroup implements Persistent {
  readonly #memory: Memory;
  readonly #dirty = new DirtySet();
  #values: Float64Array;
  #top = 0;

  constructor(scope: ResourceScope) {
    this.#memory = scope.memory;
    this.#values = scope.memory.allocate(Float64Array, 0);
    scope.keep(this);
  }

  open(group: number): void {
    this.#top = Math.max(this.#top, group + 1);
    this.#values = this.#memory.reserve(this.#values, this.#top);
    this.set(group, 0);
  }

  get(group: number): number {
    return this.#values[group];
  }

  set(group: number, value: number): void {
    this.#dirty.mark(group);
    this.#values[group] = value;
  }

  add(group: number, amount: number): void {
    this.set(group, this.#values[group] + amount);
  }

  reset(): void {
    this.#top = 0;
  }

  persist(archive: Archive): void {
    this.#top = archive.value('top', this.#top);
    const extent = { length: this.#top, dirty: this.#dirty, width: 1, memory: this.#memory };
    this.#values = archive.records('values', this.#values, extent);
  }
}
