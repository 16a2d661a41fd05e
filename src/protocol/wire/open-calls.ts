/**
 * The calls in progress, by their numbers. A `Map` would do, but V8 links each of a map's outgrown tables to the next.
 * Once one of those is in the old generation, the chain keeps every later call alive until a full collection.
 */
export class OpenCalls<T> implements Iterable<T> {
  size = 0;
  readonly #calls: Record<number, T | undefined> = {};

  get(id: number): T | undefined {
    return this.#calls[id];
  }

  /** The id must not be in use. */
  add(id: number, call: T): void {
    this.#calls[id] = call;
    this.size++;
  }

  delete(id: number): void {
    if (this.#calls[id] === undefined) return;
    delete this.#calls[id];
    this.size--;
  }

  /** The ids of the calls that are open now, and still are when their turn comes. */
  *ids(): Iterable<number> {
    for (const id of Object.keys(this.#calls).map(Number)) if (this.get(id) !== undefined) yield id;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (const id of this.ids()) yield this.get(id)!;
  }
}
