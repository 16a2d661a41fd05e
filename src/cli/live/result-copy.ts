import { type Row, toEdn, type Update } from '../../protocol/index.js';

/** A reader's copy of a result. */
export class Copy {
  #rows = new Map<string, Row>();
  #hasBegun = false;

  /** Whether it has had a snapshot. */
  get hasBegun(): boolean {
    return this.#hasBegun;
  }

  get size(): number {
    return this.#rows.size;
  }

  rows(): Iterable<Row> {
    return this.#rows.values();
  }

  /** Returns the update, in which any snapshot but the first has become the difference that it makes. */
  apply(update: Update): Update {
    if (update.snapshot && this.#hasBegun) return this.#replace(update);
    this.#hasBegun = true;
    for (const row of update.removed) this.#rows.delete(toEdn(row));
    for (const row of update.added) this.#rows.set(toEdn(row), row);
    return update;
  }

  #replace(snapshot: Update): Update {
    const before = this.#rows;
    this.#rows = new Map(snapshot.added.map((row) => [toEdn(row), row]));
    const [added, removed] = [without(this.#rows, before), without(before, this.#rows)];
    return { ...snapshot, snapshot: false, added, removed };
  }
}

function without(rows: ReadonlyMap<string, Row>, others: ReadonlyMap<string, Row>): Row[] {
  return [...rows].filter(([key]) => !others.has(key)).map(([, row]) => row);
}
