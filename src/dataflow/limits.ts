import { NO_LIMIT, type RowLimit } from '../arrangements/index.js';
import { type Limits, plural } from '../protocol/index.js';

/** Rows wider than this count as more than one row, since a result is delivered as arrays on the JavaScript heap. */
const COLUMNS_PER_ROW = 5;

export function resultLimit({ resultRows }: Limits, columns: number): RowLimit {
  const rows = Math.min(Math.ceil(resultRows / Math.max(1, columns / COLUMNS_PER_ROW)), NO_LIMIT.rows);
  return { rows, message: `the result is larger than the limit of ${plural(rows, 'row')} (resultRows)` };
}
