import { type Row, toEdn, type Update } from '../../protocol/index.js';

/** The client's copy of a subscription's result. */
export class ResultCopy {
  #rows = new Map<string, Row>();
  #hasSnapshot = false;

  get hasSnapshot(): boolean {
    return this.#hasSnapshot;
  }

  get size(): number {
    return this.#rows.size;
  }

  rows(): Iterable<Row> {
    return this.#rows.values();
  }

  /** Applies an update and returns it. A snapshot after the first is returned as its difference from the old rows. */
  apply(update: Update): Update {
    if (update.snapshot && this.#hasSnapshot) return this.#replace(update);
    this.#hasSnapshot = true;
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
