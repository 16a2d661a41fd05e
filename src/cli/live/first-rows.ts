import type { Row, Update } from '../../protocol/index.js';
import { compare } from '../../values/order.js';
import type { Heading } from '../input/heading.js';
import type { Copy } from './result-copy.js';

const RESERVE = 1024;

/**
 * The start of a result in order, which is all that a screen can show. Invariant: `#rows` is a prefix of the sorted
 * result. A change costs one search in it, and the whole result is read again only once removals have used it up.
 */
export class FirstRows {
  readonly #order: Heading['order'];
  #rows: Row[] = [];

  constructor(order: Heading['order']) {
    this.#order = order;
  }

  /** `copy` has already taken the update in. */
  apply({ added, removed }: Update, copy: Copy): void {
    for (const row of removed) {
      const place = this.#placeOf(row);
      if (place < this.#rows.length) this.#rows.splice(place, 1);
    }
    this.#insert(added, this.#rows.length === copy.size - added.length);
  }

  take(count: number, copy: Copy): Row[] {
    if (this.#rows.length < Math.min(count, copy.size, RESERVE)) {
      this.#rows = [];
      this.#insert(copy.rows(), true);
    }
    return this.#rows.slice(0, count);
  }

  /** A row that sorts after the prefix can join it only while there is no other such row. */
  #insert(rows: Iterable<Row>, isWhole: boolean): void {
    for (const row of rows) {
      const place = this.#placeOf(row);
      if (place < this.#rows.length || isWhole) this.#rows.splice(place, 0, row);
      if (this.#rows.length > RESERVE) this.#rows.pop();
    }
  }

  /** How many rows of the prefix sort before this one. */
  #placeOf(row: Row): number {
    let [low, high] = [0, this.#rows.length];
    // In a large result, most rows lie beyond it.
    if (high > 0 && this.#compare(this.#rows[high - 1], row) < 0) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#compare(this.#rows[middle], row) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** As for `:order-by`, the whole row breaks ties. */
  #compare(a: Row, b: Row): number {
    for (const { column, descending } of this.#order) {
      const order = compare(a[column], b[column]);
      if (order !== 0) return descending ? -order : order;
    }
    return compare(a, b);
  }
}
