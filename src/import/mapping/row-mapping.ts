// From rows to facts. A mapping sees every row twice or more: first to learn, and then to convert.
import { type Entity, FactflowError, type Value } from '../../protocol/index.js';
import type { Evidence } from '../inference/type-inference.js';
import type { BadRow, Row } from '../rows.js';

export type Change = readonly ['add', Entity, string, Value] | readonly ['retract', Entity, string];

export interface AttributeType {
  readonly attribute: string;
  readonly type: string;
}

export interface Mapping {
  /** Throws if the row is bad, and then learns nothing from it. */
  observe(row: Row): void;
  /** Ends the learning, and throws if the file is ambiguous. */
  settle(): Evidence;
  /** Whether some rows have no id, and so need `fallback`. */
  readonly isNumbered: boolean;
  /** Throws for the rows that `observe` threw for. */
  convert(row: Row, fallback: Entity): Change[];
  attributes(): AttributeType[];
  notes(): string[];
}

/** Turns a mapping's refusal into a bad row. */
export function attempt<T>(row: Row | BadRow, step: (row: Row) => T): T | BadRow {
  try {
    return 'fault' in row ? row : step(row);
  } catch (error) {
    if (!(error instanceof FactflowError)) throw error;
    return { line: row.line, fault: error.message };
  }
}
