import { describe, type Entity, invalid, quote, toEntity, toValue } from '../../protocol/index.js';
import { isOverflow, toText, typeOf } from './value-column.js';
import { cellPicker, isSameColumn } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import { type ColumnType, declaredReadings, readEntity, readUuid } from '../inference/cell-parsers.js';
import type { Format, Row } from '../rows.js';

type KeyReader = (text: string) => unknown;

/** A column whose cells name entities: that of `--id`, or an end of `--edge`. */
export class KeyColumn {
  readonly name: string;
  /** The types of the entities that it has been told of. */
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

  /** Every entity that the row has in this column, and at least one. */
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
    const readings = declaredReadings(declared, options);
    // An id cannot wait for the rest of its column, so it must mean the same in every reading.
    return (text) => {
      const [value, ...others] = readings.map((reading) => reading.read(text.trim()));
      return others.every((other) => other === value) ? value : undefined;
    };
  }
  if (format === 'edn') return (text) => text;
  if (format === 'json' || format === 'jsonl') return (text) => readUuid(text) ?? text;
  return (text) => readEntity(text.trim());
}

/** `skip` leaves out a column's facts, but not its use as a key. */
function declaredType(name: string, { type = [] }: ImportOptions): ColumnType | undefined {
  return type.findLast(([column, declared]) => isSameColumn(column, name) && declared !== 'skip')?.[1];
}
