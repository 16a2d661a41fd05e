import { NO_LIMIT, type RowLimit } from '../arrangements/index.js';
import { plural } from '../protocol/index.js';

/** What one query may use. A query that passes a limit fails, and the database and other queries go on. */
export interface Limits {
  /** Index probes and rows visited by one operator, for its first evaluation or for one transaction. */
  readonly evaluationWork: number;
  /** Memory that a first evaluation, or one operator in one transaction, may add. */
  readonly evaluationBytes: number;
  /** Rows that a recursion which computes new values may derive at once. Such a recursion need not end. */
  readonly inventedRows: number;
  readonly resultRows: number;
}

export const DEFAULT_LIMITS: Limits = {
  evaluationWork: 2e9,
  evaluationBytes: 2 ** 31,
  inventedRows: 5e6,
  resultRows: 1e7,
};

/** A result reaches its reader as arrays on the JavaScript heap, so a wide one must be shorter. */
const COLUMNS_PER_ROW = 5;

export function resultLimit({ resultRows }: Limits, columns: number): RowLimit {
  const rows = Math.min(Math.ceil(resultRows / Math.max(1, columns / COLUMNS_PER_ROW)), NO_LIMIT.rows);
  return { rows, message: `the result is larger than the limit of ${plural(rows, 'row')} (resultRows)` };
}
