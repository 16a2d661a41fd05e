// A cell is a value in 32 bits. An integer in [-2^30, 2^30) stands for itself. Any other value is `REFERENCE + i`,
// where i is its index in a table that accompanies the cells. Transactions, packed messages and the engine's dictionary
// all encode values this way, so small integers pass through them untouched.

export const REFERENCE = 2 ** 30;

/** The cell that marks a missing value. */
export const NO_CELL = -(2 ** 31);

export function isInline(input: unknown): input is number {
  return typeof input === 'number' && (input | 0) === input && input < REFERENCE && input >= -REFERENCE;
}
