// A mapping turns rows into facts. It first observes every row to infer types, and converts the rows in later passes.
import { type Entity, FactflowError, type Value } from '../../protocol/index.js';
import type { Evidence } from '../inference/type-inference.js';
import type { BadRow, Row } from '../rows.js';

export type Change = readonly ['add', Entity, string, Value] | readonly ['retract', Entity, string];

export interface AttributeType {
  readonly attribute: string;
  readonly type: string;
}

export interface Mapping {
  /** Updates the type inference with a row. For a bad row, it throws and leaves the inference unchanged. */
  observe(row: Row): void;
  /** Fixes the column types after the last `observe`, and throws if a column is ambiguous. */
  resolve(): Evidence;
  /** Whether some rows have no id. `convert` gives such a row the id `fallback`. */
  readonly isNumbered: boolean;
  /** Throws for the same rows as `observe`. */
  convert(row: Row, fallback: Entity): Change[];
  attributes(): AttributeType[];
  notes(): string[];
}

/** Runs `step` on a row, and returns a `BadRow` if `step` throws a `FactflowError`. */
export function attempt<T>(row: Row | BadRow, step: (row: Row) => T): T | BadRow {
  try {
    return 'fault' in row ? row : step(row);
  } catch (error) {
    if (!(error instanceof FactflowError)) throw error;
    return { line: row.line, fault: error.message };
  }
}
