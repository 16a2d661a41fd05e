import type { Table } from '../arrangements/index.js';
import type { SortKey } from '../language/index.js';
import type { Dictionary } from '../values/index.js';

/** Compares a table's rows by the sort keys. The whole row, ascending, breaks ties. */
export function rowOrder(
  table: Table,
  order: readonly SortKey[],
  dictionary: Dictionary,
): (a: number, b: number) => number {
  const ties = Array.from({ length: table.arity }, (_, column) => ({ column, descending: false }));
  const keys = [...order, ...ties];
  return (a, b) => {
    for (let i = 0; i < keys.length; i++) {
      const { column, descending } = keys[i];
      const result = dictionary.compare(table.cell(a, column), table.cell(b, column));
      if (result !== 0) return descending ? -result : result;
    }
    return 0;
  };
}
