import type { Row, Update } from '../../protocol/index.js';
import { compare } from '../../values/order.js';
import type { Heading } from '../input/heading.js';
import type { ResultCopy } from './result-copy.js';

const MAX_PREFIX = 1024;

/**
 * Maintains the first rows of a sorted result, since a screen can show no more. Invariant: `#rows` is a prefix of the
 * sorted result. A change costs one binary search. The whole result is scanned only when removals leave too few rows.
 */
export class FirstRows {
  readonly #order: Heading['order'];
  #rows: Row[] = [];

  constructor(order: Heading['order']) {
    this.#order = order;
  }

  /** The update must already have been applied to `copy`. */
  apply({ added, removed }: Update, copy: ResultCopy): void {
    for (const row of removed) {
      const place = this.#placeOf(row);
      if (place < this.#rows.length) this.#rows.splice(place, 1);
    }
    this.#insert(added, this.#rows.length === copy.size - added.length);
  }

  take(count: number, copy: ResultCopy): Row[] {
    if (this.#rows.length < Math.min(count, copy.size, MAX_PREFIX)) {
      this.#rows = [];
      this.#insert(copy.rows(), true);
    }
    return this.#rows.slice(0, count);
  }

  /** A row that sorts after the prefix is appended only if `isWhole`, meaning that the prefix was the whole result. */
  #insert(rows: Iterable<Row>, isWhole: boolean): void {
    for (const row of rows) {
      const place = this.#placeOf(row);
      if (place < this.#rows.length || isWhole) this.#rows.splice(place, 0, row);
      if (this.#rows.length > MAX_PREFIX) this.#rows.pop();
    }
  }

  /** How many rows of the prefix sort before this one. */
  #placeOf(row: Row): number {
    let [low, high] = [0, this.#rows.length];
    // In a large result, most rows sort after the prefix.
    if (high > 0 && this.#compare(this.#rows[high - 1], row) < 0) return high;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#compare(this.#rows[middle], row) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Ties are broken by comparing whole rows, as `:order-by` does. */
  #compare(a: Row, b: Row): number {
    for (const { column, descending } of this.#order) {
      const order = compare(a[column], b[column]);
      if (order !== 0) return descending ? -order : order;
    }
    return compare(a, b);
  }
}
