// Every file format is parsed into the same model: rows of named cells.
import { MAX_VALUE_LENGTH } from '../protocol/index.js';

export const FORMATS = ['csv', 'tsv', 'json', 'jsonl', 'edn'] as const;
export type Format = (typeof FORMATS)[number];

/** The limit in characters. It bounds the text that a parser buffers when a quote or bracket is never closed. */
export const MAX_ROW_LENGTH = MAX_VALUE_LENGTH;
/** Without this limit, records that use data (such as user ids) as keys would fill memory with columns. */
export const MAX_COLUMNS = 20_000;

/** Cell `i` has `names[i]` and `values[i]`. A column with several values repeats its name. An empty cell is null. */
export interface Row {
  readonly line: number;
  /** The length of the row's text. A value that was sliced from the text may keep all of that text in memory. */
  readonly length: number;
  readonly names: readonly string[];
  readonly values: readonly unknown[];
  /** `owners[i]` is the part that cell `i` belongs to, or undefined if the cell belongs to the row itself. */
  readonly owners?: readonly (Part | undefined)[];
}

export interface TimedRow extends Row {
  readonly time: number;
}

export interface BadRow {
  readonly line: number;
  readonly fault: string;
}

/** A part is an object inside an array of a JSON or EDN record. It becomes an entity of its own. */
export class Part {
  /** The path from the row to the part, such as `/items/2`. */
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }
}

/** Rows are yielded in groups, because one `await` for each row would cost more than parsing the row. */
export type Rows = AsyncIterable<readonly (Row | TimedRow | BadRow)[]>;

export interface RowSource {
  readonly format: Format;
  /** The names of the columns, if they are known before the rows. */
  readonly header?: readonly string[];
  readonly delimiter?: string;
  /** Messages for the user about how the file was interpreted. */
  readonly notes: readonly string[];
  /** Each call reads the file from its start. */
  rows(): Rows;
}
