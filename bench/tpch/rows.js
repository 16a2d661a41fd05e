// Compares factflow's rows with DuckDB's.
import assert from 'node:assert/strict';

const TOLERANCE = 1e-12;

function plain(value) {
  if (value instanceof Date) return value.toISOString();
  return typeof value === 'bigint' ? Number(value) : value;
}

const keyOf = (row) => JSON.stringify(row.map(plain));
const sorted = (keys) => [...keys].sort().map((key) => JSON.parse(key));

/** Integers and text must be equal. Fractions may differ in their last digits, since the order of a sum differs. */
const isClose = (a, b) =>
  typeof a === 'number' &&
  typeof b === 'number' &&
  !(Number.isInteger(a) && Number.isInteger(b)) &&
  Math.abs(a - b) <= TOLERANCE * Math.abs(b);

/** A subscriber's copy of a result. */
export class ResultCopy {
  #keys = new Set();

  apply({ added, removed = [] }) {
    for (const row of removed)
      assert(this.#keys.delete(keyOf(row)), `the absent row ${keyOf(row)} was removed`);
    for (const row of added) this.#keys.add(keyOf(row));
  }

  check(expected, what) {
    const wanted = sorted(expected.map(keyOf));
    const rounded = sorted(this.#keys).map((row, i) =>
      row.map((value, k) => (isClose(value, wanted[i]?.[k]) ? wanted[i][k] : value)),
    );
    assert.deepEqual(rounded, wanted, `${what} differs from DuckDB`);
  }
}
