import type { Numeric } from '../protocol/index.js';
import { type Exact, quotient, toIntegers } from './exact.js';

/**
 * Solves normal equations, given as rows that end with their right-hand side. Bareiss's fraction-free elimination on
 * integers detects a singular system exactly, with no tolerance, and rounds each unknown only once.
 */
export function solve(equations: readonly (readonly Exact[])[]): (Numeric | undefined)[] | undefined {
  const rows = equations.map(toIntegers);
  let previous = 1n;
  for (const [k, pivotRow] of rows.entries()) {
    // The matrix is positive semi-definite, so a zero pivot means that it is singular.
    const pivot = pivotRow[k];
    if (pivot === 0n) return undefined;
    for (const row of rows) {
      if (row === pivotRow) continue;
      for (let j = k + 1; j < row.length; j++) row[j] = (pivot * row[j] - row[k] * pivotRow[j]) / previous;
    }
    previous = pivot;
  }
  return rows.map((row) => quotient(row[rows.length], previous));
}
