import { describe, type Entity, invalid, quote, toEntity, toValue } from '../../protocol/index.js';
import { isOverflow, toText, typeOf } from './value-column.js';
import { cellPicker, isSameColumn } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import { type ColumnType, declaredParsers, readEntity, readUuid } from '../inference/cell-parsers.js';
import type { Format, Row } from '../rows.js';

type KeyReader = (text: string) => unknown;

/** A column whose cells are entity ids: the column of `--id`, or one of the two columns of `--edge`. */
export class KeyColumn {
  readonly name: string;
  /** The types of the ids that were passed to `observe`. */
  readonly types = new Set<string>();
  readonly #read: KeyReader;
  readonly #declared: ColumnType | undefined;
  readonly #cellsOf: (row: Row) => unknown[];

  constructor(name: string, format: Format, options: ImportOptions) {
    this.name = name;
    this.#cellsOf = cellPicker(name);
    this.#declared = declaredType(name, options);
    this.#read = reader(this.#declared, format, options);
  }

  /** Returns the row's entities in this column, and throws if there are none. */
  all(row: Row): Entity[] {
    const cells = this.#cellsOf(row);
    const entities = cells.map((cell) => this.#toEntity(cell)).filter((entity) => entity !== '');
    if (entities.length === 0) throw invalid(`the row has nothing in the column ${quote(this.name)}`);
    return entities;
  }

  one(row: Row): Entity {
    const entities = this.all(row);
    if (entities.length > 1) throw invalid(`the row has several values in the column ${quote(this.name)}`);
    return entities[0];
  }

  observe(entity: Entity): void {
    this.types.add(typeOf(entity));
  }

  #toEntity(cell: unknown): Entity {
    const value = isOverflow(cell) ? String(cell) : toValue(cell);
    const read = typeof value === 'string' || this.#declared ? this.#read(toText(value)) : value;
    if (read !== undefined) return toEntity(read);
    throw invalid(`${describe(cell)} in the column ${quote(this.name)} is not of the type ${this.#declared}`);
  }
}

function reader(declared: ColumnType | undefined, format: Format, options: ImportOptions): KeyReader {
  if (declared === 'string') return (text) => text;
  if (declared) {
    const parsers = declaredParsers(declared, options);
    // Ids are converted before the column's type is inferred, so all parsers must agree on the value.
    return (text) => {
      const [value, ...others] = parsers.map((parser) => parser.read(text.trim()));
      return others.every((other) => other === value) ? value : undefined;
    };
  }
  if (format === 'edn') return (text) => text;
  if (format === 'json' || format === 'jsonl') return (text) => readUuid(text) ?? text;
  return (text) => readEntity(text.trim());
}

/** `--type COLUMN=skip` drops the column's facts, but the column can still supply ids. */
function declaredType(name: string, { type = [] }: ImportOptions): ColumnType | undefined {
  return type.findLast(([column, declared]) => isSameColumn(column, name) && declared !== 'skip')?.[1];
}
