import {
  describe,
  fitsInt64,
  invalid,
  isInteger,
  isNumeric,
  Keyword,
  quote,
  toValue,
  Uuid,
  type Value,
} from '../../protocol/index.js';
import { TypeInference } from '../inference/type-inference.js';
import type { ImportOptions } from '../options.js';
import { type ColumnType, declaredParsers, inferredParsers } from '../inference/cell-parsers.js';
import type { Format } from '../rows.js';

/** The cells that become one attribute. The type of text cells is inferred, and other values keep their own type. */
export class Column {
  readonly attribute: string;
  /** The column's name, quoted for messages. */
  readonly label: string;
  readonly inference: TypeInference;
  readonly #declared: ColumnType | undefined;
  readonly #ownTypes = new Set<string>();
  #hasText = false;
  /** Whether the column has an integer beyond 64 bits. The column is then imported as text. */
  #overflows = false;
  count = 0;

  constructor(
    name: string,
    attribute: string,
    declared: ColumnType | undefined,
    format: Format,
    options: ImportOptions,
  ) {
    this.attribute = attribute;
    this.label = quote(name);
    this.#declared = declared;
    const parsers = declared ? declaredParsers(declared, options) : inferredParsers(format, options);
    this.inference = new TypeInference(parsers, declared !== undefined);
  }

  get type(): string {
    if (this.#declared ?? this.#overflows) return this.#declared ?? 'string';
    const types = new Set([...this.#ownTypes, ...(this.#hasText ? [this.inference.type] : [])]);
    if (types.has('number')) types.delete('integer');
    return [...types].sort().join(', ');
  }

  /** Throws if the cell is not a valid value, or does not fit the declared type. */
  check(cell: unknown): void {
    const value = this.#prepare(cell);
    if (typeof value === 'string' && this.#declared && !this.inference.fits(value))
      throw this.#mismatch(value);
  }

  observe(cell: unknown, line: number): void {
    const value = this.#prepare(cell);
    this.count++;
    this.#overflows ||= isOverflow(cell);
    if (typeof value !== 'string') return void this.#ownTypes.add(typeOf(value));
    this.#hasText = true;
    this.inference.observe(value, line);
  }

  observePart(): void {
    this.count++;
    this.#ownTypes.add('ref');
  }

  /** Call `inference.resolve` first. Returns null for a placeholder such as NA. */
  read(cell: unknown): Value | null {
    const prepared = this.#prepare(cell);
    if (typeof prepared !== 'string') return this.#overflows && !this.#declared ? toText(prepared) : prepared;
    const value = this.inference.read(prepared);
    if (value === undefined) throw this.#mismatch(prepared);
    return value;
  }

  /** Converts a value that does not have the declared type to text, which is then parsed as that type. */
  #prepare(cell: unknown): Value {
    const value = isOverflow(cell) ? String(cell) : toValue(cell);
    if (this.#declared === undefined || typeof value === 'string') return value;
    const fits = this.#declared === 'number' ? isNumeric(value) : this.#declared === typeOf(value);
    return fits || (this.#declared === 'ref' && value instanceof Keyword) ? value : toText(value);
  }

  #mismatch(text: string): Error {
    return invalid(`${describe(text)} in the column ${this.label} is not of the type ${this.#declared}`);
  }
}

export function typeOf(value: Value): string {
  if (isNumeric(value)) return isInteger(value) ? 'integer' : 'number';
  if (typeof value !== 'object') return typeof value;
  if (value instanceof Date) return 'instant';
  return value instanceof Keyword ? 'keyword' : value instanceof Uuid ? 'uuid' : 'bytes';
}

export function isOverflow(cell: unknown): cell is bigint {
  return typeof cell === 'bigint' && !fitsInt64(cell);
}

export function toText(value: Value): string {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return value instanceof Date ? value.toISOString() : value.toString();
}
