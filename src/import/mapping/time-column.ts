import { describe, invalid, quote } from '../../protocol/index.js';
import { type Evidence, TypeInference } from '../inference/type-inference.js';
import { attempt } from './row-mapping.js';
import { cellPicker } from '../column-names.js';
import { type DecimalMark, readNumber } from '../inference/numbers.js';
import type { ImportOptions } from '../options.js';
import { declaredParsers } from '../inference/cell-parsers.js';
import type { Row, Rows, TimedRow } from '../rows.js';

/** Other numeric notations of time, with their usual ranges. Read as milliseconds, they all fall in 1970. */
const LOOKALIKES = [
  { name: "a spreadsheet's day numbers", from: 20_000, to: 60_000 },
  { name: 'dates written as YYYYMMDD', from: 19_000_101, to: 21_000_101 },
  { name: 'seconds since 1970', from: 1e9, to: 1e10 },
];

/** The column of `--time`. A number in it means milliseconds. A date is parsed as in any column of instants. */
export class TimeColumn {
  readonly #name: string;
  readonly #marks: readonly DecimalMark[];
  readonly #dates: TypeInference;
  readonly #cellsOf: (row: Row) => unknown[];
  /** The entries of `LOOKALIKES` whose range contains every time so far. */
  #lookalikes: typeof LOOKALIKES | undefined;

  constructor(name: string, options: ImportOptions) {
    this.#name = name;
    this.#cellsOf = cellPicker(name);
    this.#marks = options.decimal ? [options.decimal] : ['.', ','];
    this.#dates = new TypeInference(declaredParsers('instant', options), true);
  }

  /** Updates the date inference with a row, unless the row's time is invalid or `accept` throws. */
  observe(row: Row, accept: () => void): void {
    const cell = this.#cell(row);
    if (typeof cell === 'string' && (!this.#dates.fits(cell) || this.#dates.read(cell) === null))
      throw this.#mismatch(cell);
    accept();
    if (typeof cell === 'string') this.#dates.observe(cell, row.line);
    this.#lookalikes = (this.#lookalikes ?? LOOKALIKES).filter(
      ({ from, to }) => typeof cell === 'number' && cell >= from && cell < to,
    );
  }

  resolve(evidence: Evidence): void {
    this.#dates.resolve(evidence, false, quote(this.#name), 'required');
  }

  /** Adds each row's time to the row, and drops the rows without a valid time. Call `resolve` first. */
  async *stamp(groups: Rows): AsyncIterable<TimedRow[]> {
    for await (const rows of groups) {
      yield rows
        .map((row) => attempt(row, (valid) => ({ ...valid, time: this.#read(valid) })))
        .filter((row) => 'time' in row);
    }
  }

  notes(): string[] {
    return (this.#lookalikes ?? []).map(
      ({ name }) => `the column ${quote(this.#name)} was read as milliseconds, but could be ${name}`,
    );
  }

  #read(row: Row): number {
    const cell = this.#cell(row);
    if (typeof cell === 'number') return cell;
    const date = this.#dates.read(cell);
    if (date instanceof Date) return date.getTime();
    throw this.#mismatch(cell);
  }

  /** Returns the row's time cell, either as milliseconds or as text that may be a date. */
  #cell(row: Row): number | string {
    const cells = this.#cellsOf(row);
    if (cells.length !== 1)
      throw invalid(
        `the row has ${cells.length > 1 ? 'several times' : 'no time'} in the column ${quote(this.#name)}`,
      );
    const [cell] = cells;
    const time =
      typeof cell === 'string' ? this.#number(cell.trim()) : cell instanceof Date ? cell.getTime() : cell;
    if (typeof time === 'string' || (typeof time === 'number' && isTime(time))) return time;
    throw this.#mismatch(cell);
  }

  /** Parses a number. Returns the text itself if it is ambiguous, or was rounded by a spreadsheet, as 1.7E+12 was. */
  #number(text: string): unknown {
    if (/[e:]/i.test(text)) return text;
    const numbers = new Set(this.#marks.map((mark) => readNumber(text, mark)));
    numbers.delete(undefined);
    return numbers.size === 1 ? [...numbers][0] : /^\d+$/.test(text) ? Number(text) : text;
  }

  #mismatch(cell: unknown): Error {
    return invalid(
      `${describe(cell)} in the column ${quote(this.#name)} is not a time: ` +
        'write whole milliseconds in plain digits, or an instant such as 2025-03-14T09:30:00Z',
    );
  }
}

export function isTime(milliseconds: number): boolean {
  return new Date(milliseconds).getTime() === milliseconds;
}

/** Prints the number first and the date second, because event time need not be clock time. */
export function showTime(time: number): string {
  return isTime(time) ? `${time} (${new Date(time).toISOString()})` : String(time);
}
