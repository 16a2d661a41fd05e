import { BinaryHeap } from './binary-heap.js';

interface Queued<T> {
  readonly item: T;
  time: number;
  place: number;
}

/** A priority queue of distinct items, earliest time first. An item's time can be changed. */
export class TimeQueue<T> {
  readonly #byItem = new Map<T, Queued<T>>();
  readonly #heap = new BinaryHeap<Queued<T>>(
    (a, b) => a.time < b.time,
    (queued, place) => (queued.place = place),
  );

  get size(): number {
    return this.#heap.size;
  }

  get first(): T | undefined {
    return this.#heap.first?.item;
  }

  /** The time of the first item, or `Infinity` if the queue is empty. */
  get earliest(): number {
    return this.#heap.first?.time ?? Infinity;
  }

  /** The items, in no particular order. */
  items(): Iterable<T> {
    return this.#byItem.keys();
  }

  earliestExcept(item: T | undefined): number {
    return (this.first === item ? this.#heap.second : this.#heap.first)?.time ?? Infinity;
  }

  /** Adds an item or changes its time. A time of `Infinity` removes the item. */
  set(item: T, time: number): void {
    if (time === Infinity) return this.delete(item);
    const known = this.#byItem.get(item);
    if (known) {
      known.time = time;
      return this.#heap.reorder(known.place);
    }
    const queued = { item, time, place: 0 };
    this.#byItem.set(item, queued);
    this.#heap.add(queued);
  }

  delete(item: T): void {
    const known = this.#byItem.get(item);
    if (known) this.#heap.remove(known.place);
    this.#byItem.delete(item);
  }
}
