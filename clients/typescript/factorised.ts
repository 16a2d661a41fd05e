import { type Datum, invalid, type Row, toEdn, type Update } from '../../src/protocol/index.js';

interface Factor {
  readonly columns: readonly number[];
  /** The columns that this factor shares with earlier factors. */
  readonly shared: readonly number[];
  /** This factor's children in the join tree. */
  readonly children: Factor[];
  /** The factor's tuples, keyed by the values of the shared columns and then by the whole tuple. */
  readonly tuples: Map<string, Map<string, Datum[]>>;
}

/** A reader's copy of a factorised subscription. The copy holds the factors, and lists the rows only when asked. */
export class FactorisedResult implements Iterable<Row> {
  #factors: Factor[] = [];

  /** Applies the subscription's next update. Do not call this while iterating over the rows. */
  apply({ snapshot, factors, added, removed }: Update): void {
    if (snapshot) this.#factors = arrange(factors);
    if (this.#factors.length === 0)
      throw invalid('the first update must be the snapshot of a factorised subscription');
    for (const tuple of removed) this.#change(tuple, false);
    for (const tuple of added) this.#change(tuple, true);
  }

  /** Counts the rows, in time proportional to the size of the factors. A count beyond 2^53 is a bigint. */
  count(): number | bigint {
    const counted = new Map<unknown, bigint>();
    const row: Row = [];
    const countBelow = (factor: Factor): bigint => {
      const group = factor.tuples.get(keyOf(factor, row));
      if (!group || counted.has(group)) return counted.get(group) ?? 0n;
      let count = 0n;
      for (const values of group.values()) {
        write(factor, values, row);
        count += factor.children.reduce((product, child) => product * countBelow(child), 1n);
      }
      counted.set(group, count);
      return count;
    };
    const count = this.#factors.length > 0 ? countBelow(this.#factors[0]) : 0n;
    return count > 2 ** 53 ? count : Number(count);
  }

  /** Yields each row once, in no particular order. */
  *[Symbol.iterator](): Iterator<Row> {
    if (this.#factors.length > 0) yield* this.#rows(0, []);
  }

  *#rows(from: number, row: Row): Generator<Row> {
    const factor = this.#factors[from];
    for (const values of factor.tuples.get(keyOf(factor, row))?.values() ?? []) {
      write(factor, values, row);
      if (from === this.#factors.length - 1) yield [...row];
      else yield* this.#rows(from + 1, row);
    }
  }

  #change([place, ...values]: Row, present: boolean): void {
    const factor = this.#factors[place as number];
    const key = keyOf(factor, write(factor, values, []));
    const group = factor.tuples.get(key) ?? new Map<string, Datum[]>();
    if (present) group.set(toEdn(values), values);
    else group.delete(toEdn(values));
    if (group.size > 0) factor.tuples.set(key, group);
    else factor.tuples.delete(key);
  }
}

function arrange(layout: readonly (readonly number[])[] = []): Factor[] {
  const factors: Factor[] = [];
  for (const columns of layout) {
    const shared = columns.filter((column) => factors.some((earlier) => earlier.columns.includes(column)));
    const factor = { columns, shared, children: [], tuples: new Map() };
    factors
      .find((earlier) => shared.every((column) => earlier.columns.includes(column)))
      ?.children.push(factor);
    factors.push(factor);
  }
  return factors;
}

function keyOf({ shared }: Factor, row: Row): string {
  return toEdn(shared.map((column) => row[column]));
}

function write({ columns }: Factor, values: readonly Datum[], row: Row): Row {
  columns.forEach((column, i) => (row[column] = values[i]));
  return row;
}
