import { describe, invalid, quote } from '../../protocol/index.js';
import { type Evidence, Inference } from '../inference/type-inference.js';
import { attempt } from './row-mapping.js';
import { cellPicker } from '../column-names.js';
import { type DecimalMark, readNumber } from '../inference/numbers.js';
import type { ImportOptions } from '../options.js';
import { declaredReadings } from '../inference/cell-parsers.js';
import type { Row, Rows, TimedRow } from '../rows.js';

/** Other ways to write a time as a number, and the ranges in which they are likely. As milliseconds, all are in 1970. */
const LOOKALIKES = [
  { name: "a spreadsheet's day numbers", from: 20_000, to: 60_000 },
  { name: 'dates written as YYYYMMDD', from: 19_000_101, to: 21_000_101 },
  { name: 'seconds since 1970', from: 1e9, to: 1e10 },
];

/** The column of `--time`. A number in it is milliseconds, and a date is read as in any column of instants. */
export class TimeColumn {
  readonly #name: string;
  readonly #marks: readonly DecimalMark[];
  readonly #dates: Inference;
  readonly #cellsOf: (row: Row) => unknown[];
  /** Those that every time so far fits. */
  #lookalikes: typeof LOOKALIKES | undefined;

  constructor(name: string, options: ImportOptions) {
    this.#name = name;
    this.#cellsOf = cellPicker(name);
    this.#marks = options.decimal ? [options.decimal] : ['.', ','];
    this.#dates = new Inference(declaredReadings('instant', options), true);
  }

  /** Learns from a row, unless its time is bad or `accept` throws. */
  observe(row: Row, accept: () => void): void {
    const cell = this.#cell(row);
    if (typeof cell === 'string' && (!this.#dates.fits(cell) || this.#dates.read(cell) === null))
      throw this.#misfit(cell);
    accept();
    if (typeof cell === 'string') this.#dates.observe(cell, row.line);
    this.#lookalikes = (this.#lookalikes ?? LOOKALIKES).filter(
      ({ from, to }) => typeof cell === 'number' && cell >= from && cell < to,
    );
  }

  settle(evidence: Evidence): void {
    this.#dates.settle(evidence, false, quote(this.#name), 'required');
  }

  /** The rows that have a time, with it. Requires `settle`. */
  async *stamp(groups: Rows): AsyncIterable<TimedRow[]> {
    for await (const rows of groups) {
      yield rows
        .map((row) => attempt(row, (sound) => ({ ...sound, time: this.#read(sound) })))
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
    throw this.#misfit(cell);
  }

  /** Milliseconds, or text that may be a date. */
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
    throw this.#misfit(cell);
  }

  /** It leaves as text what has two readings, and 1.7E+12, which is a time that a spreadsheet has rounded. */
  #number(text: string): unknown {
    if (/[e:]/i.test(text)) return text;
    const numbers = new Set(this.#marks.map((mark) => readNumber(text, mark)));
    numbers.delete(undefined);
    return numbers.size === 1 ? [...numbers][0] : /^\d+$/.test(text) ? Number(text) : text;
  }

  #misfit(cell: unknown): Error {
    return invalid(
      `${describe(cell)} in the column ${quote(this.#name)} is not a time: ` +
        'write whole milliseconds in plain digits, or an instant such as 2025-03-14T09:30:00Z',
    );
  }
}

export function isTime(milliseconds: number): boolean {
  return new Date(milliseconds).getTime() === milliseconds;
}

/** Event time need not follow a clock, so the number comes first. */
export function showTime(time: number): string {
  return isTime(time) ? `${time} (${new Date(time).toISOString()})` : String(time);
}
