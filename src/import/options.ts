import type { ColumnType, ParserOptions } from './inference/cell-parsers.js';
import type { Format } from './rows.js';

/** The flags of `factflow import`, which `docs/import.md` describes. */
export interface ImportOptions extends ParserOptions {
  readonly id?: string;
  readonly prefix?: string;
  readonly edge?: readonly [from: string, to: string];
  readonly attribute?: string;
  readonly type?: readonly (readonly [column: string, type: ColumnType])[];
  readonly missing?: readonly string[];
  readonly format?: Format;
  readonly encoding?: string;
  readonly delimiter?: string;
  readonly headerLine?: number;
  readonly columns?: readonly string[];
  readonly rows?: string;
  readonly replace?: boolean;
  readonly skipBadRows?: boolean;
  readonly time?: string;
  readonly writer?: string;
  readonly since?: number;
}
