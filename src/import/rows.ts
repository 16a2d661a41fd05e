// What every format gives: rows of named cells.
import { MAX_VALUE_LENGTH } from '../protocol/index.js';

export const FORMATS = ['csv', 'tsv', 'json', 'jsonl', 'edn'] as const;
export type Format = (typeof FORMATS)[number];

/** In characters. It bounds what a quote or a bracket that is never closed can make a reader hold. */
export const MAX_ROW_LENGTH = MAX_VALUE_LENGTH;
/** Records whose keys are data would otherwise fill memory with columns. */
export const MAX_COLUMNS = 20_000;

/** Cell `i` has `names[i]` and `values[i]`. A name repeats if it has several values, and an empty cell is null. */
export interface Row {
  readonly line: number;
  /** Of its text, all of which a value that was cut from it may keep in memory. */
  readonly length: number;
  readonly names: readonly string[];
  readonly values: readonly unknown[];
  /** The part that each cell describes, if not the row itself. */
  readonly owners?: readonly (Part | undefined)[];
}

export interface TimedRow extends Row {
  readonly time: number;
}

export interface BadRow {
  readonly line: number;
  readonly fault: string;
}

/** An object in an array, which becomes an entity of its own. */
export class Part {
  /** From the row's entity, as in `/items/2`. */
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }
}

/** Rows come in groups, since an await for each would cost more than reading it. */
export type Rows = AsyncIterable<readonly (Row | TimedRow | BadRow)[]>;

export interface Source {
  readonly format: Format;
  /** The names of the columns, if they are known before the rows. */
  readonly header?: readonly string[];
  readonly delimiter?: string;
  /** What a user should know about how the file was understood. */
  readonly notes: readonly string[];
  /** Reads from the start. */
  rows(): Rows;
}
