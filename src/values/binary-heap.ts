/** A binary heap. `moved` reports each item's index, so that the owner can later `remove` or `reorder` that item. */
export class BinaryHeap<T> {
  readonly #items: T[] = [];
  readonly #precedes: (a: T, b: T) => boolean;
  readonly #moved: ((item: T, place: number) => void) | undefined;

  constructor(precedes: (a: T, b: T) => boolean, moved?: (item: T, place: number) => void) {
    this.#precedes = precedes;
    this.#moved = moved;
  }

  get size(): number {
    return this.#items.length;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  get second(): T | undefined {
    const [, left, right] = this.#items;
    return right !== undefined && this.#precedes(right, left) ? right : left;
  }

  add(item: T): void {
    this.reorder(this.#items.push(item) - 1);
  }

  remove(place: number): void {
    const last = this.#items.pop()!;
    if (place === this.#items.length) return;
    this.#items[place] = last;
    this.reorder(place);
  }

  /** Restores the heap order after the priority of the item at `place` has changed. */
  reorder(place: number): void {
    const items = this.#items;
    const item = items[place];
    for (let up; place > 0 && this.#precedes(item, items[(up = (place - 1) >> 1)]); place = up)
      this.#put(items[up], place);
    for (let down; (down = 2 * place + 1) < items.length; place = down) {
      if (down + 1 < items.length && this.#precedes(items[down + 1], items[down])) down++;
      if (!this.#precedes(items[down], item)) break;
      this.#put(items[down], place);
    }
    this.#put(item, place);
  }

  #put(item: T, place: number): void {
    this.#items[place] = item;
    this.#moved?.(item, place);
  }
}
